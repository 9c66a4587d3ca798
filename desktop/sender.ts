// Sends what was copied, in order, for as long as it takes.
import { setTimeout as sleep } from 'node:timers/promises';
import { history } from '../client/catalogue.js';
import { piecesOfBytes } from '../client/content.js';
import type { Context } from '../client/context.js';
import { copy } from '../client/copy.js';
import { hasCode } from '../protocol/errors.js';
import { SECOND } from '../protocol/units.js';

export interface Outgoing {
  bytes: Uint8Array;
  channel: string;
  name?: string;
  time: number;
}

export interface SenderEvents {
  /** Just before each try. */
  onSending(outgoing: Outgoing): void;
  onSent(outgoing: Outgoing): void;
  onFailure(error: unknown): void;
}

/** While the relay is out of reach, this many copies wait. Older ones are dropped. */
const MAX_WAITING = 8;
const LONGEST_PAUSE = 5 * SECOND;

export class Sender {
  readonly #context: Context;
  readonly #events: SenderEvents;
  readonly #signal: AbortSignal;
  #waiting: Outgoing[] = [];
  #isRunning = false;

  constructor(context: Context, events: SenderEvents, signal: AbortSignal) {
    this.#context = context;
    this.#events = events;
    this.#signal = signal;
  }

  send(outgoing: Outgoing): void {
    this.#waiting = [...this.#waiting, outgoing].slice(-MAX_WAITING);
    if (!this.#isRunning) this.#run().catch(() => undefined);
  }

  /** Another machine has copied since, so what still waits for `channel` would put an older clip over a newer one. */
  dropBefore(channel: string, time: number): void {
    this.#waiting = this.#waiting.filter((outgoing) => outgoing.channel !== channel || outgoing.time >= time);
  }

  async #dropOvertaken(channel: string): Promise<void> {
    const [newest] = await history(this.#context, { channel, signal: this.#signal }).catch(
      (error: unknown) => (hasCode(error, 'unsupported', 'denied') ? [] : Promise.reject(error as Error)),
    );
    if (newest && newest.device !== this.#context.device()) this.dropBefore(channel, newest.time);
  }

  async #copy(outgoing: Outgoing): Promise<void> {
    const { bytes, channel, name } = outgoing;
    this.#events.onSending(outgoing);
    await copy(this.#context, piecesOfBytes(bytes), { channel, name, signal: this.#signal });
    this.#events.onSent(outgoing);
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let next, failures = 0; (next = this.#waiting[0]);) {
      const outgoing = next;
      try {
        // The watch would tell of a newer clip too, but it may not have reconnected yet.
        if (failures > 0) await this.#dropOvertaken(outgoing.channel);
        if (this.#waiting.includes(outgoing)) await this.#copy(outgoing);
      } catch (error) {
        this.#signal.throwIfAborted();
        if (failures === 0) this.#events.onFailure(error);
        if (
          hasCode(
            error,
            'unreachable',
            'connection-lost',
            'timeout',
            'handshake',
            'busy',
            'store',
            'not-stored',
          )
        ) {
          await sleep(Math.min(100 * 2 ** failures++, LONGEST_PAUSE), undefined, { signal: this.#signal });
          continue;
        }
      }
      failures = 0;
      this.#waiting = this.#waiting.filter((each) => each !== outgoing);
    }
    this.#isRunning = false;
  }
}
