// A compressed clip: plain gzip on the default channel, so that piknik's users can unpack it, and blocks on any other.
import { clone, concat, KiB, NO_BYTES, readUint, u64 } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { CHUNK_SIZE } from '../../protocol/extended/chunks.js';
import type { FormatName } from '../../protocol/extended/clip-format.js';
import { Reader } from '../../protocol/reader.js';
import type { ChunkedContent } from '../../protocol/sealing/chunked.js';
import type { Checkpoints } from '../content.js';
import type { Context } from '../context.js';
import type { Zlib } from '../platform.js';
import { BLOCK_SIZE, packBlocks, unpackBlocks } from './blocks.js';
import { doesNotExpand, expand, shrinks, webZlib } from './zlib.js';

export const zlibOf = (context: Pick<Context, 'zlib'>): Promise<Zlib> =>
  context.zlib?.() ?? Promise.resolve(webZlib);

/** Below this, gzip costs nothing worth saving, and whoever asked for it gets it. */
const ALWAYS_GZIPPED = 64 * KiB;

/** Waits for the start of `content`, and leaves it as it is if nothing can be gained. */
export async function compressClip(
  context: Context,
  format: FormatName,
  content: Pieces,
): Promise<{ pieces: Pieces; isCompressed: boolean }> {
  const [zlib, reader] = [await zlibOf(context), Reader.over(content)];
  const first = await reader.upTo(BLOCK_SIZE);
  async function* blocks(): Pieces {
    for (let block = first; block.length > 0; block = await reader.upTo(BLOCK_SIZE)) yield block;
  }
  const isBlob = format === 'blob';
  const isSure = isBlob ? first.length < ALWAYS_GZIPPED : first.length === BLOCK_SIZE;
  // An empty clip wipes a channel, which a compressed one would not.
  const isCompressed = first.length > 0 && (isSure || (await shrinks(zlib, first)));
  if (!isCompressed) return { pieces: blocks(), isCompressed };
  return {
    pieces: isBlob ? zlib('gzip', blocks()) : packBlocks(zlib, blocks(), () => context.elapsed()),
    isCompressed,
  };
}

export async function* expandClip(
  context: Context,
  format: FormatName,
  packed: Pieces,
  size: number,
): Pieces {
  const zlib = await zlibOf(context);
  yield* format === 'blob'
    ? expand(zlib, 'gunzip', packed, size)
    : unpackBlocks(zlib, Reader.over(packed, doesNotExpand), { size });
}

/**
 * A checkpoint has the 64 bytes of a signature. It says where the next block starts, and the digest of the chunks before
 * the one that it starts in. That chunk is fetched twice, so it also has the start of the digest with it. The rest is a tag.
 */
const [BEFORE, AFTER, TAG, NOTE_SIZE] = [8, 40, 52, 64];

/**
 * As `expandClip`, for a sink that may hold the start. Deflate cannot be run again to the same bytes, so a held block
 * is not checked against its chunks' signatures, but against a tag that was made when it had verified.
 */
export async function resumeBlocks(
  context: Context,
  chunked: ChunkedContent,
  { checkpoints, size, signal }: { checkpoints: Checkpoints; size: number; signal?: AbortSignal },
  bodyFrom: (chunk: number, heldBytes: number) => Reader,
): Promise<Pieces> {
  const tagOf = (at: number, state: Uint8Array, content: Uint8Array): Uint8Array =>
    chunked.checkpointTag(at, state, content).subarray(0, NOTE_SIZE - TAG);
  const digestNow = (): Uint8Array => chunked.digest.value.subarray(0, TAG - AFTER);
  let [start, after] = [0, NO_BYTES];
  let index = await checkpoints.recover((at, content, note) => {
    if (signal?.aborted || !equal(note.subarray(TAG), tagOf(at, note.subarray(0, TAG), content)))
      return false;
    start = readUint(note.subarray(0, BEFORE));
    chunked.digest.value = clone(note.subarray(BEFORE, AFTER));
    after = clone(note.subarray(AFTER, TAG));
    return true;
  });
  signal?.throwIfAborted();

  const [zlib, first, held] = [await zlibOf(context), Math.floor(start / CHUNK_SIZE), index * BLOCK_SIZE];
  const digests = new Map([[first, chunked.digest.value]]);
  const onChunk = (chunk: number): unknown => digests.set(chunk + 1, chunked.digest.value).delete(chunk - 2);
  const reader = Reader.over(chunked.open(bodyFrom(first, held), first, onChunk).pieces, doesNotExpand);
  const onBlock = (content: Uint8Array, read: number): void => {
    const digest = digests.get(Math.floor((start + read) / CHUNK_SIZE));
    if (content.length < BLOCK_SIZE || !digest) return;
    const state = concat([u64(start + read), digest, digestNow()]);
    checkpoints.note(index, concat([state, tagOf(index, state, content)]));
    index++;
  };
  return (async function* (): Pieces {
    if ((await reader.exactly(start % CHUNK_SIZE)).length > 0 && !equal(digestNow(), after))
      throw new PkError('unverified', 'what an earlier paste had saved is not of this clip', {
        advice: 'Run it again',
      });
    yield* unpackBlocks(zlib, reader, { size: size - held, onBlock });
  })();
}
