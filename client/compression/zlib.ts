// Deflate, as the platform has it built in.
import { Collector, KiB, slicesOf } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { collect, piecesOfBytes } from '../content.js';
import type { Zlib, ZlibMode } from '../platform.js';

/** Compresses by the web's streams, for browsers. */
export async function* webZlib(mode: ZlibMode, input: Pieces): Pieces {
  const format = mode.endsWith('zip') ? 'gzip' : 'deflate-raw';
  const { readable, writable } = ['deflate', 'gzip'].includes(mode)
    ? new CompressionStream(format)
    : new DecompressionStream(format);
  const [writer, reader] = [writable.getWriter(), readable.getReader()];
  const feed = async (): Promise<void> => {
    for await (const piece of input) await writer.write(new Uint8Array(piece));
    await writer.close();
  };
  feed().catch((error: unknown) => writer.abort(error).catch(() => undefined));
  try {
    for (let next; !(next = await reader.read()).done;) yield next.value as Uint8Array;
  } finally {
    reader.cancel().catch(() => undefined);
  }
}

/** A slice may expand a thousandfold before anything can stop it. */
const SLICE = 16 * KiB;

export const doesNotExpand = (cause?: unknown): PkError =>
  new PkError('unverified', 'the compressed content is damaged, or is not of the size that its sender gave', {
    cause,
    advice: 'It is as its sender signed it, so the fault is there',
  });

/** It fails as soon as there would be more than `size` bytes, and at the end if there were fewer. */
export async function* expand(
  zlib: Zlib,
  mode: 'inflate' | 'gunzip',
  input: Pieces | Uint8Array[],
  size: number,
): Pieces {
  const state = { isRead: false };
  async function* slices(): Pieces {
    for await (const piece of input) yield* slicesOf([piece], SLICE);
    state.isRead = true;
  }
  let left = size;
  try {
    for await (const piece of zlib(mode, slices())) {
      if ((left -= piece.length) < 0) break;
      yield piece;
    }
  } catch (error) {
    throw error instanceof PkError ? error : doesNotExpand(error);
  }
  // What follows the compressed data has not been verified until it has been read.
  if (left !== 0 || !state.isRead) throw doesNotExpand();
}

export const deflated = (zlib: Zlib, bytes: Uint8Array): Promise<Uint8Array> =>
  collect(zlib('deflate', piecesOfBytes(bytes)));

const PROBES = 4;
const PROBE_SIZE = 4 * KiB;

/** Whether `bytes` seem to shrink by a tenth, by a few places in them. */
export async function shrinks(zlib: Zlib, bytes: Uint8Array): Promise<boolean> {
  const sample = new Collector();
  const stride = Math.max(Math.floor(bytes.length / PROBES), PROBE_SIZE);
  for (let at = 0; at < bytes.length; at += stride) sample.append(bytes.subarray(at, at + PROBE_SIZE));
  return (await deflated(zlib, sample.bytes)).length < 0.9 * sample.bytes.length;
}
