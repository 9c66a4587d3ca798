// The direct path beside a puller or a relay of pk 0.1.0, which cannot move a stream: the pusher tries it once, before the first chunk.
import { u8 } from '../../crypto/bytes.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import type { Connection } from '../../protocol/connection.js';
import { connectionClosed } from '../../protocol/errors.js';
import type { Card, DirectAddresses } from '../../protocol/sealing/direct.js';
import type { Context } from '../context.js';
import type { Lan } from '../platform.js';
import { Attempt, MAX_DIRECT, READY, STALL_TIME } from './attempt.js';

/** With what goes before and after, a try that fails costs under 300 ms. */
const TRY_TIME = 220;
/** More, for a far puller that has been reached by then: the proof takes two further round trips. */
const PROOF_TIME = 600;

export class DirectPullers {
  /** Where the pusher listens, for the manifest. */
  place: DirectAddresses | undefined;
  readonly #context: Context;
  readonly #signal: AbortSignal;
  /** By token. A seat is a puller's place in the relay's list. */
  readonly #cards = new Map<string, DirectAddresses & { seat: number }>();
  readonly #met = new Map<number, Connection>();
  readonly #receivers: number;
  #attempt: Attempt | undefined;
  #onAllMet = (): void => undefined;

  /** Everything closes when `signal` aborts. */
  constructor(context: Context, cards: (Card | undefined)[], signal: AbortSignal) {
    this.#context = context;
    this.#signal = signal;
    this.#receivers = cards.length;
    for (const [seat, card] of cards.entries()) {
      if (card?.port && card.hosts && this.#cards.size < MAX_DIRECT)
        this.#cards.set(card.token, { port: card.port, hosts: card.hosts, seat });
    }
    onAbort(signal, (reason) => {
      this.#attempt?.end();
      for (const connection of this.#met.values()) connection.close(reason);
    });
  }

  get count(): number {
    return this.#met.size;
  }

  async listen(lan: Lan, key: Uint8Array, favourite?: string): Promise<void> {
    this.#signal.throwIfAborted();
    if (this.#cards.size === 0) return;
    const random = (length: number): Uint8Array => this.#context.random(length);
    this.#attempt = new Attempt(lan, { key, role: 'pusher', random }, (token, { connection }) => {
      const seat = this.#cards.get(token)?.seat;
      if (seat === undefined || this.#met.has(seat)) return connection.close();
      connection.setPatience({ write: this.#receivers > 1 ? STALL_TIME : this.#context.dataTimeout });
      connection.write([u8(READY)]).catch(() => undefined);
      if (this.#met.set(seat, connection).size === this.#cards.size) this.#onAllMet();
    });
    const port = await this.#attempt.listen(0, (token) => this.#cards.has(token));
    this.place = { port: port ?? 1, hosts: port ? lan.hosts(favourite) : [] };
  }

  /** After the manifest has been sent. Returns the seats that the relay need not feed. */
  async meet(): Promise<number[]> {
    if (!this.#attempt) return [];
    let timer: ReturnType<typeof setTimeout> | undefined;
    const over = new Promise<void>((resolve) => {
      this.#onAllMet = resolve;
      timer = setTimeout(() => {
        if (this.#attempt?.isProving) timer = setTimeout(resolve, PROOF_TIME);
        else resolve();
      }, TRY_TIME);
    });
    for (const [token, card] of this.#cards) this.#attempt.dial(card, token, true);
    if (this.#met.size < this.#cards.size) await untilAborted(over, this.#signal).catch(() => undefined);
    clearTimeout(timer);
    this.#attempt.end();
    return [...this.#met.keys()];
  }

  /** A puller whose connection fails is dropped. It then gives no receipt. */
  async send(piece: Uint8Array): Promise<void> {
    await Promise.all(
      [...this.#met].map(([seat, connection]) => connection.write([piece]).catch(() => this.drop(seat))),
    );
  }

  readonly drop = (seat: number): void => {
    this.#met.get(seat)?.close();
    this.#met.delete(seat);
  };

  finish(): void {
    for (const connection of this.#met.values()) void connection.finish(connectionClosed(), Infinity);
  }
}
