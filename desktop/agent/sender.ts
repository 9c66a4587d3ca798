// Sends what was copied, in order, for as long as it takes, and never over a clip that was copied later.
import { copy } from '../../client/clips/copy.js';
import { storeHtml, withdraw } from '../../client/clips/extras.js';
import { history } from '../../client/clips/history.js';
import type { ClipInfo, HtmlKey } from '../../client/clips/info.js';
import { piecesOfBytes } from '../../client/content.js';
import type { Context } from '../../client/context.js';
import { NO_BYTES } from '../../crypto/bytes.js';
import { pause, untilAborted } from '../../protocol/abort.js';
import { hasCode, type ErrorCode } from '../../protocol/errors.js';
import { MINUTE, SECOND } from '../../protocol/units.js';
import type { Clip } from '../entries/outgoing.js';
import type { Clocks, Span } from './clocks.js';

export interface Copy extends Clip {
  channel: string;
  /** When it was copied. Its clip bears this time, however late it is sent. */
  time: number;
}

export interface Outgoing extends Copy {
  state: 'waiting' | 'stored' | 'dropped';
  /** It has failed or been tried before, so the channel may have changed unseen. */
  isRetry: boolean;
  storedAt?: number;
  /** Another machine's clip has its device name, time and size, so a history cannot tell the two apart. */
  hasTwin?: boolean;
  /** Its HTML is stored. */
  htmlKey?: HtmlKey;
  /** It is to be taken back. A withdrawal that waits in its place does so. */
  isWithdrawn?: boolean;
  isWithdrawal?: boolean;
  /** Ends the present try. */
  cancel?: AbortController;
}

export interface SenderEvents {
  onSent(outgoing: Outgoing): void;
  onWithdrawn(outgoing: Outgoing): void;
  onOvertaken(): void;
  onWarning(error: unknown): void;
}

/** While the relay is out of reach, this many copies wait. Older ones are dropped. */
const MAX_WAITING = 8;
/** The clips of this many copies are known for this agent's own. */
const MAX_TRIED = 8;
/** A copy that is older than this is sent only after a look at the channel. */
const PROMPT_TIME = SECOND;
/** For this long after it was stored, a copy is sent again if an older one covers it. */
const RACE_TIME = 10 * SECOND;
/** A prompt clip may seem older by its connection's delay. So copies that are this close keep the channel's order. */
const DOUBT = SECOND / 2;
/** A text is withdrawn if the clipboard is cleared this soon after its copy, which is among so many. */
const WITHDRAW_TIME = MINUTE;
const MAX_RECENT = 8;
const LONGEST_PAUSE = 5 * SECOND;
const PASSING: ErrorCode[] = [
  'unreachable',
  'connection-lost',
  'timeout',
  'handshake',
  'busy',
  'store',
  'not-stored',
  'stale',
];

export class Sender {
  readonly #context: Context;
  readonly #clocks: Clocks;
  readonly #events: SenderEvents;
  readonly #signal: AbortSignal;
  #waiting: Outgoing[] = [];
  #tried: Outgoing[] = [];
  #recent: Outgoing[] = [];
  #isRunning = false;

  constructor(context: Context, clocks: Clocks, events: SenderEvents, signal: AbortSignal) {
    this.#context = context;
    this.#clocks = clocks;
    this.#events = events;
    this.#signal = signal;
  }

  /** Whether a copy is waiting that could not be sent at once. */
  get isBehind(): boolean {
    return this.copies.some((outgoing) => this.#isLate(outgoing));
  }

  send(next: Copy): Outgoing {
    const last = this.#waiting.at(-1);
    if (
      last?.channel === next.channel &&
      !last.isWithdrawal &&
      last.name === next.name &&
      Buffer.compare(last.bytes, next.bytes) === 0
    ) {
      // Some programs announce one copy twice.
      if (last.cancel && !this.#isLate(last)) return last;
      this.#finish(last, 'dropped');
    }
    const outgoing: Outgoing = { ...next, state: 'waiting', isRetry: false };
    this.#recent = [...this.#recent.filter(({ time }) => next.time - time <= WITHDRAW_TIME), outgoing].slice(
      -MAX_RECENT,
    );
    this.#queue(outgoing);
    return outgoing;
  }

  /** Returns how many there were. */
  dropWaiting(): number {
    return this.copies.map((outgoing) => this.#finish(outgoing, 'dropped')).length;
  }

  /** Takes back each copy of a text that was made in the minute before `cleared`. */
  withdraw(text: Uint8Array, cleared: number): void {
    const isMeant = ({ bytes, time, isWithdrawn }: Outgoing): boolean =>
      !isWithdrawn && cleared - time <= WITHDRAW_TIME && Buffer.compare(bytes, text) === 0;
    for (const outgoing of this.#recent.filter(isMeant)) {
      const { channel, time, cancel, storedAt } = outgoing;
      this.#finish(Object.assign(outgoing, { isWithdrawn: true }), 'dropped');
      // One that was tried may have been stored, with the answer lost.
      if (cancel || storedAt !== undefined)
        this.#queue({ bytes: NO_BYTES, channel, time, isWithdrawal: true, state: 'waiting', isRetry: false });
    }
  }

  /** The copy that a clip on the watch was made of, if it is one of these. */
  returned(info: ClipInfo, bytes: Uint8Array | undefined): Outgoing | undefined {
    const own = this.#find(info);
    if (!own) return undefined;
    // Two machines may have one name.
    if (bytes && Buffer.compare(own.bytes, bytes) !== 0) {
      own.hasTwin = true;
      return undefined;
    }
    // Those before it will not come any more, and each holds its content.
    this.#tried = this.#tried.slice(this.#tried.indexOf(own));
    if (own.state === 'waiting' && own.storedAt === undefined) this.#finish(own, 'stored');
    return own;
  }

  /** Another machine's clip is on the channel. */
  heard(channel: string, copied: Span): void {
    this.#dropBefore(channel, copied);
    const last = this.#tried.findLast((each) => each.channel === channel);
    if (last?.state !== 'stored' || this.copies.some((each) => each.channel === channel)) return;
    // Two machines that come back together each find the channel clear, and the older copy may land second.
    const now = this.#context.now();
    const doubt = now - copied.latest > PROMPT_TIME ? 0 : DOUBT;
    if (copied.latest + doubt < last.time && now - (last.storedAt ?? 0) < RACE_TIME)
      this.#queue(Object.assign(last, { state: 'waiting', isRetry: true, cancel: undefined }));
  }

  /** Those that wait. */
  get copies(): Outgoing[] {
    return this.#waiting.filter(({ isWithdrawal }) => !isWithdrawal);
  }

  #queue(outgoing: Outgoing): void {
    this.#waiting.push(outgoing);
    for (const old of this.copies.slice(0, -MAX_WAITING)) this.#finish(old, 'dropped');
    if (!this.#isRunning) this.#run().catch(() => undefined);
  }

  #dropBefore(channel: string, { earliest }: Span): void {
    for (const outgoing of this.copies) {
      if (outgoing.channel !== channel || outgoing.time >= earliest) continue;
      this.#finish(outgoing, 'dropped');
      if (outgoing.storedAt === undefined) this.#events.onOvertaken();
    }
  }

  #find({ channel, device, time, size }: ClipInfo): Outgoing | undefined {
    if (device !== this.#context.device()) return undefined;
    return this.#tried.find(
      (each) => each.channel === channel && each.time === time && each.bytes.length === size,
    );
  }

  #isLate({ isRetry, time }: Outgoing): boolean {
    return isRetry || this.#context.now() - time > PROMPT_TIME;
  }

  #finish(outgoing: Outgoing, state: 'stored' | 'dropped'): void {
    outgoing.state = state;
    this.#waiting = this.#waiting.filter((each) => each !== outgoing);
    if (state === 'dropped') return outgoing.cancel?.abort();
    if (outgoing.isWithdrawal) this.#events.onWithdrawn(outgoing);
    else if (outgoing.storedAt === undefined) this.#events.onSent(outgoing);
    outgoing.storedAt = this.#context.now();
  }

  /** The watch would tell the same, but it may not have reconnected yet. */
  async #lookAtChannel(outgoing: Outgoing, signal: AbortSignal): Promise<void> {
    const { channel } = outgoing;
    const clips = await history(this.#context, { channel, signal }).catch((error: unknown) =>
      hasCode(error, ...PASSING) || signal.aborted ? Promise.reject(error as Error) : [],
    );
    if (outgoing.state !== 'waiting' || outgoing.hasTwin) return;
    const other = clips.findIndex((clip) => !this.#find(clip));
    const copied = clips[other] && this.#clocks.spanOf(clips[other]);
    // An earlier try may have been stored, though its answer was lost.
    const own = clips.findIndex((clip) => this.#find(clip) === outgoing);
    const isHidden = copied !== undefined && other < own && copied.latest < outgoing.time;
    if (own >= 0 && !isHidden) this.#finish(outgoing, 'stored');
    else if (copied) this.#dropBefore(channel, copied);
  }

  async #try(outgoing: Outgoing, cancel: AbortController): Promise<void> {
    const context = this.#context;
    const { bytes, html, channel, name, type, file, time } = outgoing;
    const { signal } = cancel;
    // Left to itself, the copy would go on after an outage without a look at the channel.
    const call = { channel, signal, onRetry: (cause: Error) => cancel.abort(cause) };
    const isWaiting = (): boolean => outgoing.state === 'waiting';
    if (outgoing.isWithdrawal) {
      await withdraw(context, { channel, device: context.device(), time }, call);
      return this.#finish(outgoing, 'stored');
    }
    if (html) outgoing.htmlKey ??= await storeHtml(context, html, call);
    if (this.#isLate(outgoing)) await this.#lookAtChannel(outgoing, signal);
    if (!isWaiting()) return;
    if (!this.#tried.includes(outgoing)) this.#tried = [...this.#tried, outgoing].slice(-MAX_TRIED);
    await copy(context, piecesOfBytes(bytes), {
      ...call,
      ...{ name, type, file },
      html: outgoing.htmlKey,
      automatic: true,
      copiedAt: time,
      onWarning: (problem) => this.#events.onWarning(problem),
    });
    if (isWaiting()) this.#finish(outgoing, 'stored');
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let outgoing, failures = 0; (outgoing = this.#waiting[0]);) {
      const cancel = (outgoing.cancel = new AbortController());
      try {
        await untilAborted(untilAborted(this.#try(outgoing, cancel), cancel.signal), this.#signal);
        failures = 0;
      } catch (error) {
        cancel.abort();
        this.#signal.throwIfAborted();
        if (outgoing.state !== 'waiting') continue;
        const isPassing = hasCode(error, ...PASSING);
        if (failures === 0 || !isPassing) this.#events.onWarning(error);
        outgoing.isRetry = true;
        if (isPassing) await pause(Math.min(100 * 2 ** failures++, LONGEST_PAUSE), this.#signal);
        else this.#finish(outgoing, 'dropped');
      }
    }
    this.#isRunning = false;
  }
}
