// Sends what was copied, in order, for as long as it takes, and never over a clip that was copied later.
import { copy } from '../../client/clips/copy.js';
import { storeHtml, withdraw } from '../../client/clips/extras.js';
import { history } from '../../client/clips/history.js';
import type { ClipInfo } from '../../client/clips/info.js';
import { piecesOfBytes } from '../../client/content.js';
import type { Context } from '../../client/context.js';
import { pause, untilAborted } from '../../protocol/abort.js';
import { hasCode, type ErrorCode } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Clocks, Span } from './clocks.js';
import { Ledger, WITHDRAW_TIME, type Copy, type CopyState, type Outgoing } from './ledger.js';

export interface SenderEvents {
  onSent(outgoing: Outgoing): void;
  onWithdrawn(outgoing: Outgoing): void;
  onOvertaken(): void;
  onWarning(error: unknown): void;
}

/** While the relay is out of reach, this many copies wait. Older ones are dropped. */
const MAX_WAITING = 8;
/** A copy that is older than this is sent only after a look at the channel. */
const PROMPT_TIME = SECOND;
/** For this long after it was stored, a copy is sent again if an older one covers it. */
const RACE_TIME = 10 * SECOND;
/** A prompt clip may seem older by its connection's delay. So copies that are this close keep the channel's order. */
const DOUBT = SECOND / 2;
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
  readonly #ledger = new Ledger();
  /** The try that is under way. */
  #current: { outgoing: Outgoing; cancel: AbortController } | undefined;
  #isRunning = false;

  constructor(context: Context, clocks: Clocks, events: SenderEvents, signal: AbortSignal) {
    this.#context = context;
    this.#clocks = clocks;
    this.#events = events;
    this.#signal = signal;
  }

  get waiting(): Outgoing[] {
    return this.#ledger.in('waiting');
  }

  /** Whether a copy is waiting that could not be sent at once. */
  get isBehind(): boolean {
    return this.waiting.some((outgoing) => this.#isLate(outgoing));
  }

  send(next: Copy): Outgoing {
    const last = this.waiting.at(-1);
    if (
      last?.channel === next.channel &&
      last.name === next.name &&
      Buffer.compare(last.bytes, next.bytes) === 0
    ) {
      // Some programs announce one copy twice.
      if (last.tries > 0 && !this.#isLate(last)) return last;
      this.#callOff(last, 'dropped');
    }
    const outgoing = this.#ledger.add(next);
    for (const old of this.waiting.slice(0, -MAX_WAITING)) this.#callOff(old, 'dropped');
    this.#wake();
    return outgoing;
  }

  /** Returns how many copies were waiting. */
  dropWaiting(): number {
    return this.waiting.map((outgoing) => this.#callOff(outgoing, 'dropped')).length;
  }

  /** Takes back each copy of a text that was made in the minute before `cleared`. */
  withdraw(text: Uint8Array, cleared: number): void {
    for (const outgoing of this.#ledger.in('waiting', 'stored', 'dropped')) {
      if (cleared - outgoing.time > WITHDRAW_TIME || Buffer.compare(outgoing.bytes, text) !== 0) continue;
      // A copy that was tried may have been stored, with the answer lost.
      this.#callOff(outgoing, outgoing.tries > 0 ? 'withdrawing' : 'withdrawn');
    }
    this.#wake();
  }

  /** The copy that a clip on the watch was made of, if it is this machine's. */
  returned(info: ClipInfo, bytes: Uint8Array | undefined): Outgoing | undefined {
    const own = this.#find(info);
    if (!own) return undefined;
    // Two machines may have one name.
    if (bytes && Buffer.compare(own.bytes, bytes) !== 0) {
      own.onChannel = 'twin';
      return undefined;
    }
    this.#ledger.cameBack(own);
    if (own.state === 'waiting' && own.storedAt === undefined) this.#markStored(own);
    return own;
  }

  /** Another machine's clip is on the channel. */
  heard(channel: string, copied: Span): void {
    this.#dropBefore(channel, copied);
    const last = this.#ledger.lastOn(channel);
    if (last?.state !== 'stored' || this.waiting.some((each) => each.channel === channel)) return;
    // Two machines that come back together each find the channel clear, and the older copy may land second.
    const now = this.#context.now();
    const doubt = now - copied.latest > PROMPT_TIME ? 0 : DOUBT;
    if (copied.latest + doubt >= last.time || now - (last.storedAt ?? 0) >= RACE_TIME) return;
    this.#callOff(last, 'waiting');
    this.#wake();
  }

  #wake(): void {
    if (!this.#isRunning) this.#run().catch(() => undefined);
  }

  #dropBefore(channel: string, { earliest }: Span): void {
    for (const outgoing of this.waiting) {
      if (outgoing.channel !== channel || outgoing.time >= earliest) continue;
      this.#callOff(outgoing, 'dropped');
      if (outgoing.storedAt === undefined) this.#events.onOvertaken();
    }
  }

  #find(info: ClipInfo): Outgoing | undefined {
    return info.device === this.#context.identity.name() ? this.#ledger.sourceOf(info) : undefined;
  }

  /** Whether the channel may have changed unseen since the copy was made. */
  #isLate(outgoing: Outgoing): boolean {
    const earlierTries = outgoing.tries - Number(this.#current?.outgoing === outgoing);
    return earlierTries > 0 || this.#context.now() - outgoing.time > PROMPT_TIME;
  }

  /** Gives a copy another state, and ends its try if one is under way. */
  #callOff(outgoing: Outgoing, state: CopyState): void {
    outgoing.state = state;
    if (this.#current?.outgoing === outgoing) this.#current.cancel.abort();
  }

  #markStored(outgoing: Outgoing): void {
    outgoing.state = 'stored';
    if (outgoing.storedAt === undefined) this.#events.onSent(outgoing);
    outgoing.storedAt = this.#context.now();
  }

  /** The watch would tell the same, but it may not have reconnected yet. */
  async #lookAtChannel(outgoing: Outgoing, signal: AbortSignal): Promise<void> {
    const { channel } = outgoing;
    const clips = await history(this.#context, { channel, signal }).catch((error: unknown) =>
      hasCode(error, ...PASSING) || signal.aborted ? Promise.reject(error as Error) : [],
    );
    if (outgoing.state !== 'waiting' || outgoing.onChannel === 'twin') return;
    const other = clips.findIndex((clip) => !this.#find(clip));
    const copied = clips[other] && this.#clocks.spanOf(clips[other]);
    // An earlier try may have been stored, though its answer was lost.
    const own = clips.findIndex((clip) => this.#find(clip) === outgoing);
    const isHidden = copied !== undefined && other < own && copied.latest < outgoing.time;
    if (own >= 0 && !isHidden) this.#markStored(outgoing);
    else if (copied) this.#dropBefore(channel, copied);
  }

  async #try(outgoing: Outgoing, cancel: AbortController): Promise<void> {
    const context = this.#context;
    const { bytes, html, channel, name, type, file, time } = outgoing;
    const { signal } = cancel;
    // Left to itself, the copy would go on after an outage without a look at the channel.
    const call = { channel, signal, onRetry: (cause: Error) => cancel.abort(cause) };
    const isWaiting = (): boolean => outgoing.state === 'waiting';
    if (outgoing.state === 'withdrawing') {
      await withdraw(context, { channel, device: context.identity.name(), time }, call);
      outgoing.state = 'withdrawn';
      return this.#events.onWithdrawn(outgoing);
    }
    if (html) outgoing.htmlKey ??= await storeHtml(context, html, call);
    if (this.#isLate(outgoing)) await this.#lookAtChannel(outgoing, signal);
    if (!isWaiting()) return;
    outgoing.onChannel ??= 'possibly';
    await copy(context, piecesOfBytes(bytes), {
      ...call,
      ...{ name, type, file },
      html: outgoing.htmlKey,
      automatic: true,
      copiedAt: time,
      onWarning: (problem) => this.#events.onWarning(problem),
    });
    if (isWaiting()) this.#markStored(outgoing);
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let outgoing, failures = 0; (outgoing = this.#ledger.in('waiting', 'withdrawing')[0]);) {
      const [{ state }, cancel] = [outgoing, new AbortController()];
      this.#current = { outgoing, cancel };
      outgoing.tries++;
      try {
        await untilAborted(untilAborted(this.#try(outgoing, cancel), cancel.signal), this.#signal);
        failures = 0;
      } catch (error) {
        cancel.abort();
        this.#signal.throwIfAborted();
        this.#current = undefined;
        // It was called off.
        if (outgoing.state !== state || (error as Error).name === 'AbortError') continue;
        const isPassing = hasCode(error, ...PASSING);
        if (failures === 0 || !isPassing) this.#events.onWarning(error);
        if (isPassing) await pause(Math.min(100 * 2 ** failures++, LONGEST_PAUSE), this.#signal);
        else outgoing.state = state === 'waiting' ? 'dropped' : 'withdrawn';
      }
    }
    this.#current = undefined;
    this.#isRunning = false;
  }
}
