// Finds out whether a copy was slow for want of compression.
import type { Context } from '../../client/context.js';
import { clone, KiB, MiB, NO_BYTES } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import { SECOND } from '../../protocol/units.js';

const SLOW_TIME = 2 * SECOND;
/** Bytes a second. Deflate is several times as fast. */
const SLOW_RATE = 25 * MiB;

export class SlowCopy {
  readonly #context: Context;
  /** It moves on by the time that is spent waiting for the input. */
  #start: number;
  #sample = NO_BYTES;

  constructor(context: Context) {
    this.#context = context;
    this.#start = context.elapsed();
  }

  async *read(content: Pieces): Pieces {
    let asked = this.#context.elapsed();
    for await (const piece of content) {
      this.#start += this.#context.elapsed() - asked;
      if (piece.length > this.#sample.length && this.#sample.length < 64 * KiB) this.#sample = clone(piece);
      yield piece;
      asked = this.#context.elapsed();
    }
    this.#start += this.#context.elapsed() - asked;
  }

  async wouldGain(size: number): Promise<boolean> {
    const time = this.#context.elapsed() - this.#start;
    if (time < SLOW_TIME || size < MiB || size / (time / SECOND) > SLOW_RATE) return false;
    const [{ shrinks }, { nodeZlib }] = await Promise.all([
      import('../../client/compression/zlib.js'),
      import('../../client/node/zlib.js'),
    ]);
    return shrinks(nodeZlib, this.#sample);
  }
}
