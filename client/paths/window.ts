// The chunks that are on their way: sealed once, and kept until every puller has acknowledged them.
import { KiB, MiB } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import { CHUNK_PREFIX, CHUNK_RECORD } from '../../protocol/extended/chunks.js';

/** The most that either end holds, by `costOf`. */
export const WINDOW = 24 * MiB;

const POOLED = 512 * KiB;

/** The memory that a chunk of this length takes. */
export const costOf = (length: number): number => (length > POOLED ? CHUNK_RECORD : length + 256);

export const isLast = (record: Uint8Array): boolean => record[CHUNK_PREFIX - 1] === 1;

/** Large buffers are used again, since the collector lets dozens pile up before it frees one. */
export class Pool {
  readonly #free: Uint8Array[] = [];

  take(length: number): Uint8Array {
    return length > POOLED
      ? (this.#free.pop() ?? new Uint8Array(CHUNK_RECORD)).subarray(0, length)
      : new Uint8Array(length);
  }

  give(record: Uint8Array): void {
    if (record.length > POOLED) this.#free.push(new Uint8Array(record.buffer));
  }
}

export class Window {
  /** How many chunks have been sealed. */
  length = 0;
  isWhole = false;
  readonly #pool: Pool;
  readonly #chunks: AsyncIterator<Uint8Array, unknown>;
  readonly #onChange: () => void;
  readonly #onFailure: (error: unknown) => void;
  /** By index. `offset` is the cost of all before it, and `loans` counts the writes that are reading it. */
  readonly #held = new Map<number, { record: Uint8Array; offset: number; loans: number }>();
  #first = 0;
  #cost = 0;
  #isSealing = false;

  /** `chunks` seals into buffers of `pool`. */
  constructor(chunks: Pieces, pool: Pool, onChange: () => void, onFailure: (error: unknown) => void) {
    this.#chunks = chunks[Symbol.asyncIterator]();
    this.#pool = pool;
    this.#onChange = onChange;
    this.#onFailure = onFailure;
  }

  /** The cost of the chunks before `index`, which has not been released. */
  offsetOf(index: number): number {
    return this.#held.get(index)?.offset ?? this.#cost;
  }

  /** Whether the chunk at `index` is there. If it is the next and there is room, it is sealed, and `onChange` tells. */
  has(index: number): boolean {
    if (index < this.length) return true;
    if (this.isWhole || this.#isSealing || this.#cost - this.offsetOf(this.#first) + CHUNK_RECORD > WINDOW)
      return false;
    this.#isSealing = true;
    this.#chunks.next().then((next) => {
      if (next.done) return;
      this.#held.set(this.length++, { record: next.value, offset: this.#cost, loans: 0 });
      this.#cost += costOf(next.value.length);
      [this.isWhole, this.#isSealing] = [isLast(next.value), false];
      this.#onChange();
    }, this.#onFailure);
    return false;
  }

  async lend(index: number, write: (record: Uint8Array) => Promise<void>): Promise<void> {
    const held = this.#held.get(index);
    if (!held) return;
    held.loans++;
    await write(held.record);
    held.loans--;
  }

  /** Nobody needs the chunks before `index`. One that a slower path is still writing is left to the collector. */
  release(index: number): void {
    for (; this.#first < Math.min(index, this.length); this.#first++) {
      const held = this.#held.get(this.#first);
      if (held?.loans === 0) this.#pool.give(held.record);
      this.#held.delete(this.#first);
    }
    this.#onChange();
  }

  close(): void {
    // Not awaited: it would queue behind a read that may never end.
    this.#chunks.return?.().catch(() => undefined);
  }
}
