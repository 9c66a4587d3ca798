import { clone, NO_BYTES, readUint, Scratch } from '../crypto/bytes.js';
import type { Pieces, Source } from './connection.js';
import { connectionClosed } from './errors.js';

/** Reads fields from a source, however it was split into pieces. Results are borrowed until the next call. */
export class Reader {
  readonly #source: Source;
  readonly #endedEarly: () => Error;
  readonly #scratch = new Scratch();
  #piece = NO_BYTES;

  constructor(source: Source, endedEarly: () => Error = connectionClosed) {
    this.#source = source;
    this.#endedEarly = endedEarly;
  }

  /** The caller still owns `pieces`: a reader that stops early does not end them. */
  static over(pieces: Pieces, endedEarly?: () => Error): Reader {
    const iterator = pieces[Symbol.asyncIterator]();
    return new Reader(async () => {
      for (;;) {
        const next = await iterator.next();
        if (next.done) return undefined;
        if (next.value.length > 0) return next.value;
      }
    }, endedEarly);
  }

  async atEnd(): Promise<boolean> {
    if (this.#piece.length === 0) this.#piece = (await this.#source()) ?? NO_BYTES;
    return this.#piece.length === 0;
  }

  /** From one to `most` bytes, without copying. */
  async some(most: number): Promise<Uint8Array> {
    if (this.#piece.length === 0 && (await this.atEnd())) throw this.#endedEarly();
    return this.#advance(most);
  }

  /** Allocates up to `length` bytes, so the caller checks it against a limit first. */
  async exactly(length: number): Promise<Uint8Array> {
    if (this.#piece.length >= length) return this.#advance(length);
    const bytes = await this.upTo(length);
    if (bytes.length < length) throw this.#endedEarly();
    return bytes;
  }

  /** As `exactly`, but it gives less if the source ends. */
  async upTo(length: number): Promise<Uint8Array> {
    if ((await this.atEnd()) || this.#piece.length >= length) return this.#advance(length);
    const whole = this.#scratch.take(length);
    let filled = 0;
    while (filled < length && !(await this.atEnd())) {
      const piece = this.#advance(length - filled);
      whole.set(piece, filled);
      filled += piece.length;
    }
    return whole.subarray(0, filled);
  }

  /** As `exactly`, but the result is the caller's to keep. */
  async own(length: number): Promise<Uint8Array> {
    return clone(await this.exactly(length));
  }

  async uint(size: number): Promise<number> {
    return readUint(await this.exactly(size));
  }

  /** The next `length` bytes, as they arrive. Nothing is allocated by `length`. */
  async *take(length: number): Pieces {
    for (let left = length; left > 0;) {
      const piece = await this.some(left);
      left -= piece.length;
      yield piece;
    }
  }

  #advance(most: number): Uint8Array {
    const taken = this.#piece.subarray(0, most);
    this.#piece = this.#piece.subarray(taken.length);
    return taken;
  }
}
