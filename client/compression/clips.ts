// A compressed clip: plain gzip on the default channel, so that piknik's users can unpack it, and blocks on any other.
import { clone, concat, KiB, readUint, u64 } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import type { Pieces } from '../../protocol/connection.js';
import { CHUNK_SIZE } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL } from '../../protocol/extended/messages.js';
import { Reader } from '../../protocol/reader.js';
import type { ChunkedContent } from '../../protocol/sealing/chunked.js';
import type { Checkpoints } from '../content.js';
import type { Context } from '../context.js';
import { BLOCK_SIZE, packBlocks, unpackBlocks } from './blocks.js';
import { doesNotExpand, expand, shrinks, webZlib, type Zlib } from './zlib.js';

export const zlibOf = (context: Pick<Context, 'zlib'>): Promise<Zlib> =>
  context.zlib?.() ?? Promise.resolve(webZlib);

/** Below this, gzip costs nothing worth saving, and whoever asked for it gets it. */
const ALWAYS_GZIPPED = 64 * KiB;

/** Waits for the start of `content`, and leaves it as it is if nothing can be gained. */
export async function compressClip(
  context: Context,
  channel: string,
  content: Pieces,
): Promise<{ pieces: Pieces; isCompressed: boolean }> {
  const [zlib, reader] = [await zlibOf(context), Reader.over(content)];
  const first = await reader.upTo(BLOCK_SIZE);
  async function* blocks(): Pieces {
    for (let block = first; block.length > 0; block = await reader.upTo(BLOCK_SIZE)) yield block;
  }
  const isBlob = channel === DEFAULT_CHANNEL;
  const isSure = isBlob ? first.length < ALWAYS_GZIPPED : first.length === BLOCK_SIZE;
  // An empty clip wipes a channel, which a compressed one would not.
  const isCompressed = first.length > 0 && (isSure || (await shrinks(zlib, first)));
  if (!isCompressed) return { pieces: blocks(), isCompressed };
  return {
    pieces: isBlob ? zlib('gzip', blocks()) : packBlocks(zlib, blocks(), () => context.elapsed()),
    isCompressed,
  };
}

export async function* expandClip(context: Context, channel: string, packed: Pieces, size: number): Pieces {
  const zlib = await zlibOf(context);
  yield* channel === DEFAULT_CHANNEL
    ? expand(zlib, 'gunzip', packed, size)
    : unpackBlocks(zlib, Reader.over(packed, doesNotExpand), { size });
}

/** Where the block after a held one starts, and the chunks' digest before the chunk that it starts in. */
const STATE_SIZE = 8 + 32;
/** A checkpoint has the room of a signature. */
const NOTE_SIZE = 64;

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
  let start = 0;
  let index = await checkpoints.recover((at, content, note) => {
    const [state, tag] = [note.subarray(0, STATE_SIZE), note.subarray(STATE_SIZE)];
    const expected = chunked.checkpointTag(at, state, content);
    if (signal?.aborted || !equal(tag.subarray(0, expected.length), expected)) return false;
    [start, chunked.digest.value] = [readUint(state.subarray(0, 8)), clone(state.subarray(8))];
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
    const [state, note] = [concat([u64(start + read), digest]), new Uint8Array(NOTE_SIZE)];
    note.set(concat([state, chunked.checkpointTag(index, state, content)]));
    checkpoints.note(index++, note);
  };
  return (async function* (): Pieces {
    await reader.exactly(start % CHUNK_SIZE);
    yield* unpackBlocks(zlib, reader, { size: size - held, onBlock });
  })();
}
