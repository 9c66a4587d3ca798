import { Collector, MiB, NO_BYTES } from '../crypto/bytes.js';
import { aeadSeal, equal, KEY_SIZE, randomBytes } from '../crypto/primitives.js';
import type { Pieces } from './connection.js';
import { PkError } from './errors.js';
import { Reader } from './reader.js';

/** A private place where ciphertext of any size waits: written once, then read any number of times. */
export interface Spool {
  readonly length: number;
  append(bytes: Uint8Array): Promise<void>;
  /** Waits until all that was appended is held, and fails if it cannot be. */
  flush(): Promise<void>;
  read(offset?: number): Pieces;
  close(): Promise<void>;
}

const BLOCK_SIZE = MiB;

const damaged = (): PkError =>
  new PkError('spool', 'the temporary file no longer holds what was written to it', {
    advice: 'Try again. If it repeats, check the disk and the memory, or set TMPDIR to another folder',
  });

/**
 * Gives back the bytes that it was given, or fails before it gives any other. It is for a second pass
 * that trusts the first: one that signs, or that opens what was verified on its way in.
 * It keeps a Poly1305 tag for each full MiB, and the rest itself.
 */
export class CheckedSpool implements Spool {
  readonly #spool: Spool;
  readonly #tags: Uint8Array[] = [];
  readonly #last = new Collector();
  #key: Uint8Array | undefined;

  /** `spool` must be empty. */
  constructor(spool: Spool) {
    this.#spool = spool;
  }

  get length(): number {
    return this.#tags.length * BLOCK_SIZE + this.#last.bytes.length;
  }

  async append(bytes: Uint8Array): Promise<void> {
    await this.#spool.append(bytes);
    for (let offset = 0; offset < bytes.length;) {
      const part = bytes.subarray(offset, offset + BLOCK_SIZE - this.#last.bytes.length);
      this.#last.append(part);
      offset += part.length;
      if (this.#last.bytes.length < BLOCK_SIZE) continue;
      this.#tags.push(this.#tagOf(this.#last.bytes));
      this.#last.clear();
    }
  }

  flush(): Promise<void> {
    return this.#spool.flush();
  }

  async *read(offset = 0): Pieces {
    const first = Math.floor(offset / BLOCK_SIZE);
    const pieces = this.#spool.read(first * BLOCK_SIZE)[Symbol.asyncIterator]();
    const reader = Reader.over({ [Symbol.asyncIterator]: () => pieces }, damaged);
    try {
      for (let index = first, position = offset; position < this.length; position = ++index * BLOCK_SIZE) {
        const tag = this.#tags[index];
        const block = await reader.exactly(tag ? BLOCK_SIZE : this.#last.bytes.length);
        if (!(tag ? equal(tag, this.#tagOf(block)) : equal(block, this.#last.bytes))) throw damaged();
        yield block.subarray(position % BLOCK_SIZE);
      }
    } finally {
      await pieces.return?.();
    }
  }

  close(): Promise<void> {
    return this.#spool.close();
  }

  /** Hazard: one nonce serves for every block, which is safe only while no tag leaves this object. */
  #tagOf(block: Uint8Array): Uint8Array {
    const key = (this.#key ??= randomBytes(KEY_SIZE));
    return aeadSeal({ key, nonce: new Uint8Array(12), associated: block }, NO_BYTES);
  }
}
