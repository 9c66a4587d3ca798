// Compressed content in the chunked format: blocks that are each deflated or stored, as it pays.
import { MiB, readUint, Scratch, u32 } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import type { Reader } from '../../protocol/reader.js';
import type { Zlib } from '../platform.js';
import { deflated, doesNotExpand, expand, shrinks } from './zlib.js';

export const BLOCK_SIZE = MiB;
/** The content's length, and the length of what follows. They are equal in a stored block. */
export const BLOCK_PREFIX = 8;

/** The network takes several MiB at once into its buffers, so less than this says nothing of its speed. */
const SETTLING = 8 * MiB;
/** Looking at data that does not shrink may take one part in this many of the time. */
const PROBE_SHARE = 100;

/** Judges whether compressing a block would save time. */
class Pace {
  #sent = { bytes: 0, time: 0 };
  #deflated = { bytes: 0, time: 0 };
  nextProbe = -Infinity;

  get isLinkFaster(): boolean {
    const [link, compressor] = [this.#sent, this.#deflated];
    return link.bytes >= SETTLING && link.bytes * compressor.time > compressor.bytes * link.time;
  }

  noteDeflated(bytes: number, time: number): void {
    this.#deflated = { bytes: this.#deflated.bytes + bytes, time: this.#deflated.time + time };
  }

  /** The past fades, so that a link that slows down is noticed. */
  noteSent(bytes: number, time: number): void {
    const weight = this.#sent.bytes > 4 * SETTLING ? 0.5 : 1;
    this.#sent = { bytes: this.#sent.bytes * weight + bytes, time: this.#sent.time * weight + time };
  }
}

/** Makes one block, in one piece, of each piece of `content`. None may be empty, or over `BLOCK_SIZE`. */
export async function* packBlocks(zlib: Zlib, content: Pieces, elapsed: () => number): Pieces {
  const [pace, scratch] = [new Pace(), new Scratch()];
  async function smallest(piece: Uint8Array): Promise<Uint8Array> {
    const began = elapsed();
    if (began < pace.nextProbe || pace.isLinkFaster) return piece;
    if (!(await shrinks(zlib, piece))) {
      pace.nextProbe = began + Math.min((elapsed() - began) * PROBE_SHARE, 100);
      return piece;
    }
    const packed = await deflated(zlib, piece);
    pace.noteDeflated(piece.length, elapsed() - began);
    return packed.length < piece.length ? packed : piece;
  }

  for await (const piece of content) {
    const packed = await smallest(piece);
    const block = scratch.take(BLOCK_PREFIX + packed.length);
    block.set([...u32(piece.length), ...u32(packed.length)]);
    block.set(packed, BLOCK_PREFIX);
    const began = elapsed();
    yield block;
    pace.noteSent(block.length, elapsed() - began);
  }
}

export interface Unpacking {
  /** Of a clip's content that is still to come. Each of its blocks but the last is full. A stream has none. */
  size?: number;
  /** Told of each block before it is yielded, with the bytes that have been read by then. */
  onBlock?: (content: Uint8Array, read: number) => void;
}

export async function* unpackBlocks(zlib: Zlib, reader: Reader, { size, onBlock }: Unpacking = {}): Pieces {
  const scratch = new Scratch();
  let [left, read] = [size, 0];
  while (!(await reader.atEnd())) {
    const prefix = await reader.exactly(BLOCK_PREFIX);
    const [length, packed] = [readUint(prefix.subarray(0, 4)), readUint(prefix.subarray(4))];
    const isDue = left === undefined ? length <= BLOCK_SIZE : length === Math.min(left, BLOCK_SIZE);
    if (!isDue || packed === 0 || packed > length) throw doesNotExpand();
    if (left !== undefined) left -= length;
    read += BLOCK_PREFIX + packed;
    if (packed === length && !onBlock) {
      yield* reader.take(length);
      continue;
    }
    let content = await reader.exactly(packed);
    if (packed < length) {
      const whole = scratch.take(length);
      let filled = 0;
      for await (const piece of expand(zlib, 'inflate', [content], length))
        whole.set(piece, (filled += piece.length) - piece.length);
      content = whole;
    }
    onBlock?.(content, read);
    yield content;
  }
  if (left) throw doesNotExpand();
}
