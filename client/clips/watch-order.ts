// Keeps a watcher from going back in signed time, without holding a wrong clock against an honest sender.
import { PkError } from '../../protocol/errors.js';
import { formatDuration, HOUR, MINUTE, SECOND } from '../../protocol/units.js';
import type { ClipInfo } from './info.js';

/** By one clock. Copies that run side by side need not arrive in the order of their signing. */
const OVERLAP = MINUTE;
/** Between the relays of a cluster. */
const RELAY_SKEW = 2 * SECOND;
/** Between senders that do not give the relay's time. */
const SENDER_SKEW = HOUR;
/** Of clips and of senders. */
const REMEMBERED = 10_000;

function forgetOldest(memory: Set<string> | Map<string, number>): void {
  if (memory.size > REMEMBERED) memory.delete(memory.keys().next().value ?? '');
}

export class WatchOrder {
  readonly #seen = new Set<string>();
  readonly #start: number;
  readonly #relayStart: number | undefined;
  #relayFloor: number;
  /** The latest that any sender's own clock has said. */
  #latest: number;
  readonly #senderFloors = new Map<string, number>();

  /** The moment at which the watch began, by the watcher's clock and by the relay's. */
  constructor(start: number, relayStart: number | undefined) {
    this.#start = this.#latest = start;
    this.#relayStart = relayStart;
    this.#relayFloor = (relayStart ?? 0) - RELAY_SKEW;
  }

  /** Notes a clip that has verified. It throws `expired` if that is an old one. `identity` is its head. */
  admit(
    identity: string,
    { manifest, time, device = '' }: ClipInfo,
    relayTime: number | undefined,
    now: number,
  ): void {
    if (this.#seen.has(identity)) throw new PkError('expired', 'it has come before, and was stored again');
    if (manifest !== false) {
      const relayNow = (this.#relayStart ?? NaN) + now - this.#start;
      const byRelay = this.#relayStart === undefined ? undefined : relayTime;
      const floor = Math.max(this.#senderFloors.get(device) ?? 0, Math.min(this.#latest, now) - SENDER_SKEW);
      // The second test lets clips through after the relay's clock has been set back.
      const isNew =
        byRelay === undefined ? time >= floor : byRelay >= this.#relayFloor || time > this.#latest;
      if (!isNew) {
        const age = formatDuration(Math.max(byRelay === undefined ? now - time : relayNow - byRelay, 0));
        throw new PkError(
          'expired',
          `it was signed ${age} ago, so an old clip was stored again, or its sender's clock is wrong`,
        );
      }
      // An overlap cannot reach back to before the watch: what was signed then is an old clip.
      const overlap = Math.min(Math.max(now - this.#start, 0), OVERLAP);
      if (byRelay !== undefined)
        this.#relayFloor = Math.max(
          this.#relayFloor,
          Math.min(byRelay, this.#relayStart ?? 0),
          Math.min(byRelay, relayNow) - OVERLAP,
        );
      this.#senderFloors.set(device, Math.max(this.#senderFloors.get(device) ?? 0, time - overlap));
      this.#latest = Math.max(this.#latest, time);
    }
    this.#seen.add(identity);
    for (const memory of [this.#seen, this.#senderFloors]) forgetOldest(memory);
  }
}
