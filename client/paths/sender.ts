// The pusher's end of a resumable stream: one window, and a tie to each puller.
import { Deadline } from '../../io/deadline.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Receipt } from '../../protocol/extended/messages.js';
import type { ResumingCard } from '../../protocol/sealing/direct.js';
import type { Note } from '../../protocol/sealing/notes.js';
import { formatDuration } from '../../protocol/units.js';
import { MAX_DIRECT, STALL_TIME } from '../direct/attempt.js';
import { Feed, LEAST_ROOM, type Fed } from './feed.js';
import { nextChunk, share, type Path, type RelayPath } from './path.js';
import { Tie, type Terms } from './tie.js';
import { Window, type Pool } from './window.js';

export type Confirmation = NonNullable<Note['receipt']>;

interface Puller extends Fed {
  tie: Tie;
  /** The path that it has chosen, and the number of that choice. */
  path: Path;
  turn: number;
  /** Runs while the stream waits for it. */
  stall: Deadline;
  stallLimit?: number;
  /** Since its last acknowledgement. */
  wasCut?: boolean;
}

export interface Sealed {
  /** In buffers of `pool`. */
  chunks: Pieces;
  pool: Pool;
  isReceipt(receipt: Receipt): boolean;
}

const left = (): PkError => new PkError('interrupted', 'the puller left');

export class Sender {
  /** Of the pullers that have the whole stream. It rejects if the stream could not be sent. */
  readonly confirmations: Promise<Confirmation[]>;
  readonly #terms: Terms;
  readonly #sealed: Sealed;
  readonly #window: Window;
  readonly #pullers = new Set<Puller>();
  readonly #feeds = new Map<Path, Feed>();
  readonly #confirmed: Confirmation[] = [];
  readonly #partings: Promise<void>[] = [];
  #failure: { error: unknown } | undefined;
  #end = (): void => undefined;

  /** `cards` are by seat on `first`, which the relay has opened. */
  constructor(terms: Terms, sealed: Sealed, first: RelayPath, cards: ResumingCard[]) {
    this.#terms = terms;
    this.#sealed = sealed;
    this.#window = new Window(sealed.chunks, sealed.pool, this.#onChange, this.fail);
    this.confirmations = new Promise<void>((resolve) => (this.#end = resolve)).then(async () => {
      this.#window.close();
      await Promise.all(this.#partings);
      if (this.#failure) throw this.#failure.error;
      return this.#confirmed;
    });

    const feed = this.#feedOn(first);
    const holds = share(first, cards.length);
    const mayGoDirect = new Set(cards.filter(({ port }) => port).slice(0, MAX_DIRECT));
    const seats = cards.map((card, seat) => {
      const hold = holds[seat] ?? first;
      const puller = this.#admit(
        { ...terms, direct: mayGoDirect.has(card) ? terms.direct : undefined },
        card,
        hold,
      );
      this.#feeds.set(hold, feed);
      feed.pullers.add(puller);
      return { puller, hold };
    });
    this.#hearRelay(first, (seat) => seats[seat]).catch(first.close);
    for (const { puller, hold } of seats) puller.tie.start(hold);
    feed.wake();
  }

  /** Tells every puller, and makes `confirmations` reject. */
  readonly fail = (error: unknown): void => {
    if (this.#pullers.size > 0) this.#failure ??= { error };
    for (const puller of this.#pullers) this.#dismiss(puller, { stop: 'left' });
  };

  #admit(terms: Terms, card: ResumingCard, first: Path): Puller {
    const tie = new Tie(terms, 'pusher', card, {
      onPath: (path) => {
        if (path === first) return;
        this.#feeds.set(path, this.#feedOn(path));
        const hearing =
          'session' in path
            ? this.#hearRelay(path, () => ({ puller, hold: path }), true)
            : this.#hearDirect(puller, path);
        hearing.catch(path.close);
      },
      onClosed: (path) => {
        this.#feeds.get(path)?.pullers.delete(puller);
        this.#feeds.delete(path);
        puller.wasCut ||= path === puller.path;
        this.#onChange();
      },
      onLost: (error) => this.#lose(puller, error),
      onFailure: this.fail,
    });
    const stall = new Deadline((waited) => {
      this.#lose(puller, new PkError('timeout', `the peer took no data for ${formatDuration(waited)}`), {
        stop: 'stalled',
      });
    });
    const puller: Puller = {
      tie,
      path: first,
      turn: 0,
      next: 0,
      stall,
      announce: (at) => tie.say(puller.path, { at }),
    };
    this.#pullers.add(puller);
    return puller;
  }

  #feedOn(path: Path): Feed {
    return new Feed(path, this.#window, () => this.#terms.context.elapsed());
  }

  /** At a meeting, a seat that is left may be one from before the cut. The relay ends the path when the last is. */
  async #hearRelay(
    { session }: RelayPath,
    seated: (seat: number) => { puller: Puller; hold: Path } | undefined,
    isMeeting = false,
  ): Promise<void> {
    for (;;) {
      const message = await session.receive('note', 'left');
      const seat = seated(message.seat ?? 0);
      if (!seat) throw new PkError('protocol', 'the relay named a puller that it had not accepted');
      if (message.type === 'note') this.#hear(seat.puller, seat.hold, message.bytes);
      else if (message.denied) this.#lose(seat.puller, left());
      else if (!isMeeting) seat.hold.close(left());
    }
  }

  async #hearDirect(puller: Puller, path: Path): Promise<void> {
    await nextChunk(path.reader, (sealed) => this.#hear(puller, path, sealed));
    throw new PkError('protocol', 'the puller sent a chunk');
  }

  #hear(puller: Puller, path: Path, sealed: Uint8Array): void {
    const note = this.#pullers.has(puller) && puller.tie.open(sealed);
    if (!note) return;
    const { next = 0, turn, receipt, stop } = note;
    if (stop) return this.#lose(puller, left());
    if (Math.max(next, turn?.from ?? 0) > this.#window.length)
      return this.#lose(puller, left(), { stop: 'left' });
    if (receipt) {
      if (!this.#window.isWhole || !this.#sealed.isReceipt(receipt))
        return this.#lose(puller, left(), { stop: 'left' });
      this.#confirmed.push(receipt);
      return this.#dismiss(puller, { done: true }, path);
    }
    const feed = this.#feeds.get(path);
    if (turn && turn.number > puller.turn && feed) {
      this.#feeds.get(puller.path)?.pullers.delete(puller);
      [puller.path, puller.turn] = [path, turn.number];
      if (feed.pullers.add(puller).size === 1) feed.cursor = turn.from;
      puller.tie.chose(path);
    }
    if (next > puller.next) {
      [puller.next, puller.stallLimit, puller.wasCut] = [next, undefined, false];
      puller.stall.stop();
      puller.tie.progressed(path.route);
    }
    this.#release();
  }

  /** The others go on. If it was the last, the stream fails, unless all of it has gone out. */
  #lose(puller: Puller, error: PkError, note?: Note): void {
    if (this.#pullers.size === 1 && this.#pullers.has(puller) && this.#confirmed.length === 0) {
      if (!hasCode(error, 'interrupted')) this.#failure ??= { error };
      else if (!this.#window.isWhole)
        this.#failure ??= {
          error: new PkError('no-receivers', 'every puller left before the end of the stream', {
            cause: error,
          }),
        };
    }
    this.#dismiss(puller, note);
  }

  #dismiss(puller: Puller, note?: Note, path?: Path): void {
    if (!this.#pullers.delete(puller)) return;
    puller.stall.stop();
    this.#feeds.get(puller.path)?.pullers.delete(puller);
    if (note) this.#partings.push(puller.tie.part(note, path && [path]));
    else puller.tie.close();
    if (this.#pullers.size === 0) this.#end();
    else this.#release();
  }

  #release(): void {
    this.#window.release(Math.min(...[...this.#pullers].map(({ next }) => next)));
  }

  /** A puller stalls by holding another up. So a lone one may sit in a pager, and one that was cut off gets time to return. */
  readonly #onChange = (): void => {
    const { dataTimeout, retryTime } = this.#terms.context;
    const window = this.#window;
    const foremost = Math.max(...[...this.#pullers].map(({ next }) => next));
    for (const puller of this.#pullers) {
      const isAwaited = window.offsetOf(window.length) - window.offsetOf(puller.next) >= LEAST_ROOM;
      const limit =
        (puller.next < foremost ? Math.min(STALL_TIME, retryTime) : dataTimeout) +
        (puller.wasCut ? retryTime : 0);
      if (!isAwaited) puller.stall.stop();
      else if (limit !== puller.stallLimit) puller.stall.start().setLength(limit);
      puller.stallLimit = isAwaited ? limit : undefined;
    }
    for (const feed of this.#feeds.values()) feed.wake();
  };
}
