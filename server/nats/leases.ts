// How relays tell what a dead one left. Each says every second which ids it holds: claims, seats, bodies in use.
// What nobody has named for a lease is abandoned. No clocks are compared.
import { toHex } from '../../crypto/bytes.js';
import { randomBytes } from '../../crypto/primitives.js';
import { SECOND } from '../../protocol/units.js';
import type { JetStream } from './jetstream.js';

export const LEASE = 10 * SECOND;
const IDS_PER_MESSAGE = 10_000;

export const freshId = (): string => toHex(randomBytes(12));

export class Leases {
  readonly #nats: JetStream;
  readonly #own = new Map<string, number>();
  /** When each id was last named, or first asked about. */
  readonly #lastHeld = new Map<string, { time: number; askedAt: number }>();
  /** This relay has heard the cluster without a break since then. Silence from before that proves nothing. */
  #steadySince = Infinity;
  #lastBeat = -Infinity;

  constructor(nats: JetStream) {
    this.#nats = nats;
    nats.subscribe(nats.subject('holds'), (message) => {
      const time = performance.now();
      for (const id of message.string().split(' ')) this.#lastHeld.set(id, { time, askedAt: time });
    });
  }

  /** Returns a function that lets go. */
  hold(id: string): () => void {
    this.#own.set(id, (this.#own.get(id) ?? 0) + 1);
    let isHeld = true;
    return () => {
      const left = (this.#own.get(id) ?? 0) - Number(isHeld);
      isHeld = false;
      if (left > 0) this.#own.set(id, left);
      else this.#own.delete(id);
    };
  }

  isAbandoned(id: string, lease = LEASE): boolean {
    const now = performance.now();
    const time = this.#own.has(id) ? now : (this.#lastHeld.get(id)?.time ?? now);
    this.#lastHeld.set(id, { time, askedAt: now });
    return now - this.#lastBeat < lease / 2 && now - Math.max(time, this.#steadySince) > lease;
  }

  /** Once a second. */
  announce(): void {
    const ids = [...this.#own.keys()];
    for (let at = 0; at < ids.length; at += IDS_PER_MESSAGE) {
      this.#nats.announce(this.#nats.subject('holds'), ids.slice(at, at + IDS_PER_MESSAGE).join(' '));
    }
  }

  /** The cluster has just answered. */
  beat(): void {
    const now = performance.now();
    if (now - this.#lastBeat > LEASE / 3) this.#steadySince = now;
    this.#lastBeat = now;
    for (const [id, { askedAt }] of this.#lastHeld) if (now - askedAt > 10 * LEASE) this.#lastHeld.delete(id);
  }
}
