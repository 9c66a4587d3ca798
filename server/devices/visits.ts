// When each device was last here, and the keys that it had then.
import { fromHex, toHex } from '../../crypto/bytes.js';
import { SIGNATURE_SIZE } from '../../crypto/primitives.js';
import type { Message } from '../../protocol/extended/messages.js';
import { MINUTE } from '../../protocol/units.js';
import type { Records } from '../store/records.js';

/** How far a stored time may lag. This relay's own answer is exact. */
const STORED_EVERY = 5 * MINUTE;

interface Visit {
  time: number;
  epoch: number;
  signature: string;
}

const BEHIND = { epoch: 0, signature: new Uint8Array(SIGNATURE_SIZE) };

const keyOf = (group: string, device: number): string => `visit.${group}.${device}`;

export class Visits {
  readonly #records: Records;
  readonly #now: () => number;
  readonly #latest = new Map<string, Visit & { storedAt: number }>();
  readonly #writing = new Set<Promise<unknown>>();

  constructor(records: Records, now: () => number) {
    this.#records = records;
    this.#now = now;
  }

  /** With no acknowledgement, the device is behind. Nothing waits for the store, and a failure costs only the note. */
  note(group: string, device: number, acknowledgement?: Message<'acknowledge'>): void {
    const key = keyOf(group, device);
    const { epoch, signature } = acknowledgement && !acknowledgement.unsaved ? acknowledgement : BEHIND;
    const visit = { time: this.#now(), epoch, signature: toHex(signature) };
    const [earlier, stored] = [this.#latest.get(key), this.#records.peek(key) as Visit | undefined];
    // Another relay may have stored a later visit, with other keys.
    const last = earlier && stored && stored.time > earlier.time ? stored : earlier;
    const isStored =
      earlier &&
      last?.signature === visit.signature &&
      Math.abs(visit.time - earlier.storedAt) < STORED_EVERY;
    this.#latest.set(key, { ...visit, storedAt: isStored ? earlier.storedAt : visit.time });
    if (isStored) return;
    const writing: Promise<unknown> = this.#records
      .put(key, visit)
      .catch(() => undefined)
      .then(() => this.#writing.delete(writing));
    this.#writing.add(writing);
  }

  last(group: string, device: number): Message<'visit'> | undefined {
    const key = keyOf(group, device);
    const [own, stored] = [this.#latest.get(key), this.#records.peek(key) as Visit | undefined];
    const visit = own && own.time >= (stored?.time ?? 0) ? own : stored;
    return (
      visit && {
        type: 'visit',
        device,
        time: visit.time,
        epoch: visit.epoch,
        signature: fromHex(visit.signature),
      }
    );
  }

  async settle(): Promise<void> {
    await Promise.all(this.#writing);
  }
}
