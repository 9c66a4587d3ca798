// When each device was last here, and the newest keys that it has signed for.
import { fromHex, toHex } from '../../crypto/bytes.js';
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

  /** Nothing waits for the store, and a failure costs only the note. */
  note(group: string, device: number, { epoch, signature }: Message<'acknowledge'>): void {
    const key = keyOf(group, device);
    const earlier = this.#latest.get(key);
    const visit = { time: this.#now(), epoch, signature: toHex(signature) };
    if (earlier && earlier.epoch > epoch) return;
    const isStored = earlier?.epoch === epoch && Math.abs(visit.time - earlier.storedAt) < STORED_EVERY;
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
    const visit = own && own.epoch >= (stored?.epoch ?? 0) ? own : stored;
    const time = Math.max(own?.time ?? 0, stored?.time ?? 0);
    return visit && { type: 'visit', device, time, epoch: visit.epoch, signature: fromHex(visit.signature) };
  }

  async settle(): Promise<void> {
    await Promise.all(this.#writing);
  }
}
