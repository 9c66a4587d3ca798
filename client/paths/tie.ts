// What ties the pusher to one puller, at either end: a path through the relay, which is made again after each cut,
// and a direct one where that can be found.
import { Deadline } from '../../io/deadline.js';
import { onAbort, pause, untilAborted } from '../../protocol/abort.js';
import { connectionClosed, hasCode, hasReason, PkError, type ErrorCode } from '../../protocol/errors.js';
import type { Opening } from '../../protocol/extended/messages.js';
import { PATH_HEARTBEAT } from '../../protocol/extended/session.js';
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import type { ResumingCard, StreamScope } from '../../protocol/sealing/direct.js';
import { Notes, type Note, type Role } from '../../protocol/sealing/notes.js';
import { formatDuration, SECOND } from '../../protocol/units.js';
import { openConnection } from '../connection/connection.js';
import type { CallOptions, Context } from '../context.js';
import { Crossing } from '../direct/crossing.js';
import type { Lan } from '../platform.js';
import { directPath, PARTING_TIME, relayPath, type Path, type RelayPath, type Route } from './path.js';

const FIRST_PAUSE = 50;
const LONGEST_PAUSE = SECOND;
/** How long an end that has stopped waits at a meeting, for one that is still reading what was sent before. */
const LAST_MEETING = 4 * SECOND;
/** More than the addresses of a round can give. */
const MAX_PATHS = 24;

/** What the relay says when it is the other end that has gone. */
const OTHER_END: ErrorCode[] = ['interrupted', 'no-receivers'];

/** What may be over at the next try. In a cluster, that may reach another relay. */
const PASSING: ErrorCode[] = [
  ...OTHER_END,
  'connection-lost',
  'timeout',
  'unreachable',
  'handshake',
  'busy',
  'store',
  'unsupported',
];

const isPassing = (error: unknown): error is PkError =>
  hasCode(error, ...PASSING) && !hasReason(error, 'pusher-revoked');

/** What all the ties of one stream have in common. */
export interface Terms extends Pick<CallOptions, 'onRetry'> {
  context: Context;
  scope: StreamScope;
  opening: Opening & { head: Uint8Array };
  /** Set if both ends want the direct path. */
  direct?: { lan: Lan; key: Uint8Array };
}

export interface TieOwner {
  /** The owner reads each path, and closes it with the error if that fails. */
  onPath(path: Path | RelayPath): void;
  onClosed(path: Path): void;
  /** The other end was not met again in time. */
  onLost(error: PkError): void;
  /** The stream must not go on. */
  onFailure(error: unknown): void;
}

export class Tie {
  readonly paths = new Set<Path>();
  /** The path through the relay, unless that is cut. */
  relay: RelayPath | undefined;
  /** Whether the relay has been reached since the last cut, so that it is the other end that is missing. */
  isWaiting = false;
  readonly #terms: Terms;
  readonly #role: Role;
  readonly #owner: TieOwner;
  readonly #notes: Notes;
  readonly #crossing: Crossing | undefined;
  readonly #life = new AbortController();
  /** The direct path that the puller has chosen. */
  #direct: Path | undefined;
  #hasDirectWorked = false;
  /** What the stream has gained since the path through the relay was made. Unset if it has been idle. */
  #use: 'none' | 'some' | undefined;
  /** Whether the last note got out. */
  #parting: Promise<boolean> | undefined;
  #onPath: (path: Path) => void;

  constructor(terms: Terms, role: Role, card: ResumingCard, owner: TieOwner) {
    const random = (length: number): Uint8Array => terms.context.random(length);
    this.#terms = terms;
    this.#role = role;
    this.#owner = owner;
    this.#onPath = (path) => owner.onPath(path);
    this.#notes = new Notes(card.secret, terms.opening.head, role, random);
    this.#crossing =
      terms.direct &&
      new Crossing(
        { ...terms.direct, role, random, token: card.token },
        (round) => this.say(this.relay, { round }),
        (meeting) =>
          this.paths.size < MAX_PATHS
            ? this.#add(directPath(meeting, this.#life.signal))
            : meeting.connection.close(),
      );
  }

  start(first: RelayPath): void {
    this.#keep(first).catch((error: unknown) => {
      if (!this.#life.signal.aborted) this.#owner.onFailure(error);
    });
  }

  /** A path that fails shows it to its reader. */
  say(path: Path | undefined, note: Note): void {
    path?.tell(this.#notes.seal(note)).catch(() => undefined);
  }

  /** Gives `undefined` for a note that is not the other end's to this one. */
  open(sealed: Uint8Array): Note | undefined {
    const note = this.#notes.open(sealed);
    if (note?.round && this.relay && !this.#life.signal.aborted && !this.#parting)
      this.#crossing?.hear(note.round, this.relay.vantage);
    return note;
  }

  /** The puller has chosen `path`. */
  chose(path: Path): void {
    if (path.route === 'relay') return;
    [this.#direct, this.#hasDirectWorked] = [path, false];
    this.#crossing?.end();
    for (const other of this.paths) if (other.route === 'direct' && other !== path) other.close();
  }

  /** A chunk has begun to arrive. A path that never brings a whole one is of no use, however long it lasts. */
  began(): void {
    this.#use ??= 'none';
  }

  progressed(route: Route): void {
    this.#use = 'some';
    this.#hasDirectWorked ||= route === 'direct';
  }

  /** Says a last note on `paths`, and then closes. A `stop` that cannot get out that way is said at a meeting. */
  async part(note: Note, paths = [...this.paths]): Promise<void> {
    this.#crossing?.end();
    const sayOn = (path: Path): Promise<boolean> => (this.say(path, note), path.finish().then(() => true));
    const within = (time: number, said: Promise<boolean>): Promise<boolean> =>
      Promise.race([said, pause(time, this.#life.signal).then(() => false)]).catch(() => true);
    const atMeeting = new Promise<boolean>(
      (resolve) => (this.#onPath = (path) => void sayOn(path).then(resolve)),
    );
    this.#parting =
      paths.length > 0 ? within(PARTING_TIME, Promise.race(paths.map(sayOn))) : Promise.resolve(false);
    // A relay that is away must not hold up a Ctrl-C.
    if (!(await this.#parting) && note.stop && !(await within(SECOND, atMeeting)) && this.isWaiting)
      await within(LAST_MEETING, atMeeting);
    this.close();
  }

  close(): void {
    this.#life.abort(connectionClosed());
    this.#crossing?.end();
    for (const path of this.paths) path.close();
  }

  #add(path: Path): void {
    this.paths.add(path);
    this.#onPath(path);
    onAbort(path.signal, () => {
      this.paths.delete(path);
      if (path === this.relay) this.relay = undefined;
      if (this.#life.signal.aborted || this.#parting) return;
      this.#owner.onClosed(path);
      if (path !== this.#direct) return;
      this.#direct = undefined;
      // A route that passes a proof and loses every large packet would be found again at once.
      if (this.relay && this.#role === 'puller' && this.#hasDirectWorked)
        this.#crossing?.begin(this.relay.vantage);
    });
  }

  /** Even a direct stream lasts only `retryTime` without the relay, since it is the relay that tells of a revocation. */
  async #keep(first: RelayPath): Promise<void> {
    const { context, onRetry } = this.#terms;
    const { signal } = this.#life;
    let { silence } = PATH_HEARTBEAT;
    let outage: { since: number; cause: Error } | undefined;
    const deadline = new Deadline(() => outage && this.#owner.onLost(this.#lost(outage.cause)));
    onAbort(signal, () => deadline.stop());
    for (let path = first; ;) {
      const metAt = context.elapsed();
      [this.relay, this.#use, this.isWaiting] = [path, undefined, false];
      this.#add(path);
      if (!this.#direct && !path.signal.aborted && !this.#parting) this.#crossing?.begin(path.vantage);
      const cause = await untilAborted(
        new Promise<Error>((resolve) => onAbort(path.signal, resolve)),
        signal,
      );
      if (await this.#parting) return;
      this.#check(cause);

      const now = context.elapsed();
      const wasOfUse = this.#wasOfUse(now - metAt > 2 * silence);
      // A line that only stalls for long must not be taken for dead again and again.
      if (wasOfUse) silence = PATH_HEARTBEAT.silence;
      else if (outage) silence = Math.min(2 * silence, Math.max(context.heartbeat.silence, silence));
      if (!outage || wasOfUse) {
        outage = { since: now, cause };
        if (this.paths.size === 0 && isPassing(cause) && !this.#parting) onRetry?.(cause);
      }
      deadline.start().setLength(Math.max(outage.since + context.retryTime - now, 0));
      path = await this.#meetAgain(silence, wasOfUse);
      deadline.stop();
    }
  }

  #wasOfUse(hasLasted: boolean): boolean {
    return this.#use ? this.#use === 'some' : hasLasted;
  }

  /** After a failure the tie is still kept for a moment, to tell the other end. */
  #check(error: unknown): void {
    this.#life.signal.throwIfAborted();
    if (!isPassing(error)) this.#owner.onFailure(error);
  }

  async #meetAgain(silence: number, isAtOnce: boolean): Promise<RelayPath> {
    for (let longest = FIRST_PAUSE; ; longest = Math.min(2 * longest, LONGEST_PAUSE)) {
      // The jitter spreads out the clients of a relay that has restarted.
      if (!isAtOnce || longest > FIRST_PAUSE)
        await pause(longest * (0.5 + Math.random() / 2), this.#life.signal);
      try {
        return await this.#meet(silence);
      } catch (error) {
        this.isWaiting = hasCode(error, ...OTHER_END);
        this.#check(error);
      }
    }
  }

  async #meet(silence: number): Promise<RelayPath> {
    const { context, scope, opening } = this.#terms;
    // A dial that was begun while the network was away is not worth waiting out.
    const timeout = Math.min(context.timeout, silence);
    const connection = await openConnection({ ...context, timeout }, STREAM_VERSION, this.#life.signal);
    try {
      if (connection.epoch !== (scope.keys.epoch ?? 0))
        throw new PkError('stale', "the group's keys have changed");
      const path = relayPath(connection, silence);
      const { session, vantage } = path;
      const request = {
        channel: scope.channel,
        meeting: { id: this.#notes.meeting, silence },
        critical: ['meeting'],
      };
      await session.send(
        this.#role === 'pusher' ? { type: 'push', ...request, wait: true } : { type: 'pull', ...request },
      );
      this.isWaiting = true;
      vantage.seen = (await session.receive('accepted')).seen;
      await (this.#role === 'pusher'
        ? session.send({ type: 'stream', ...opening })
        : session.receive('stream'));
      return path;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  #lost(cause: Error): PkError {
    const time = formatDuration(this.#terms.context.retryTime);
    const other = this.#role === 'pusher' ? 'puller' : 'pusher';
    if (this.isWaiting)
      return new PkError('interrupted', `the ${other} left, and did not come back within ${time}`, { cause });
    const { code, message } = hasCode(cause, 'timeout', 'connection-lost') ? cause : connectionClosed();
    return new PkError(code, `${message}. It was tried again for ${time}, without progress`, { cause });
  }
}
