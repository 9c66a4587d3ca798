// How a stored clip is read, in either format. `readerOf` makes the choice, and nothing else in a paste or a watch does.
import { concat, NO_BYTES, Scratch } from '../../crypto/bytes.js';
import { KEY_ID_SIZE, type Keyring } from '../../crypto/keys.js';
import { piecesOf, type Pieces, type Source } from '../../protocol/connection.js';
import { CHUNK_SIZE, ChunkDigest, cutShort, verifyChunks } from '../../protocol/extended/chunks.js';
import { formatOf, type FormatName } from '../../protocol/extended/clip-format.js';
import type { Listing } from '../../protocol/extended/messages.js';
import { verifyBlob } from '../../protocol/piknik/blob.js';
import { Reader } from '../../protocol/reader.js';
import { openBlob } from '../../protocol/sealing/blob.js';
import { checkKeyId } from '../../protocol/sealing/checks.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { CheckedSpool, type Spool } from '../../protocol/spool.js';
import { counting, type Checkpoints } from '../content.js';
import { keysAt, type Context } from '../context.js';
import type { ClipInfo } from './info.js';

/** A clip as the relay lists it, with the digest that its sender has signed for its chunks, if there is one. */
export type Stored = Pick<Listing, 'head' | 'length' | 'epoch'> & { digest?: Uint8Array };

/** A paste's way to a body. */
export interface Fetching {
  info: Pick<ClipInfo, 'size' | 'compressedSize'>;
  /** The body from the start of that chunk on. `heldBytes` of the content are in the sink already. */
  bodyFrom(chunk: number, heldBytes: number): Pieces;
  checkpoints?: Checkpoints;
  onWritten(bytes: number): void;
  signal?: AbortSignal;
}

/** Hazard: every method assumes that the clip's manifest has been checked. */
export interface ClipReader {
  /** Yields what the sender sealed, and only what has verified. It may still be compressed. */
  open(context: Context, clip: Stored, body: Pieces): Pieces;
  /** Verifies a body into a spool, without decrypting it. */
  keepVerified(keys: Keyring, clip: Stored, body: Source, spool: Spool): Promise<void>;
  /** The content, from wherever the sink stands. */
  fetch(context: Context, clip: Stored, fetching: Fetching): Pieces | Promise<Pieces>;
}

const compression = (): Promise<typeof import('../compression/clips.js')> =>
  import('../compression/clips.js');

const blob: ClipReader = {
  // A blob has one signature, at its end, so it waits in a spool.
  async *open(context, { head, length, epoch }, body) {
    const keys = keysAt(context, epoch);
    const spool = new CheckedSpool(context.createSpool());
    try {
      await verifyBlob(keys.verifier, { length, signature: head }, body, (piece) => spool.append(piece));
      yield* await openBlob(keys, spool);
    } finally {
      await spool.close();
    }
  },

  async keepVerified(keys, { head, length }, body, spool) {
    let start = NO_BYTES;
    await verifyBlob(keys.verifier, { length, signature: head }, piecesOf(body), (piece) => {
      if (start.length < KEY_ID_SIZE) start = concat([start, piece.subarray(0, KEY_ID_SIZE - start.length)]);
      return spool.append(piece);
    });
    // With no manifest, nothing else has shown that the clip is under this key.
    checkKeyId(keys, start, 'clip');
  },

  fetch: (context, clip, fetching) =>
    counting(
      expanded(context, 'blob', fetching.info, blob.open(context, clip, fetching.bodyFrom(0, 0))),
      (bytes) => fetching.onWritten(bytes),
    ),
};

const chunks: ClipReader = {
  open: (context, { head, epoch }, body) =>
    new ChunkedContent(keysAt(context, epoch), head).open(Reader.over(body, cutShort)).pieces,

  async keepVerified(keys, { head, digest: expected }, body, spool) {
    const digest = new ChunkDigest();
    for await (const { record, signature } of verifyChunks(keys.verifier, head, new Reader(body, cutShort))) {
      digest.add(signature);
      for (const part of record) await spool.append(part);
    }
    digest.check(expected);
  },

  async fetch(context, { head, epoch, digest }, fetching) {
    const { info, checkpoints, signal } = fetching;
    const chunked = Object.assign(new ChunkedContent(keysAt(context, epoch), head), {
      expectedDigest: digest,
    });
    const readerFrom = (chunk: number, heldBytes: number): Reader =>
      Reader.over(fetching.bodyFrom(chunk, heldBytes), cutShort);
    if (!checkpoints) return expanded(context, 'chunks', info, chunked.open(readerFrom(0, 0)).pieces);
    if (info.compressedSize !== undefined) {
      const { resumeBlocks } = await compression();
      return resumeBlocks(context, chunked, { checkpoints, size: info.size, signal }, readerFrom);
    }
    // What the sink holds already is skipped, once it has verified again.
    const scratch = new Scratch();
    const first = await checkpoints.recover(
      (...chunk) => !signal?.aborted && chunked.held(...chunk, scratch),
    );
    signal?.throwIfAborted();
    return chunked.open(readerFrom(first, first * CHUNK_SIZE), first, (index, signature) =>
      checkpoints.note(index, signature),
    ).pieces;
  },
};

export const readerOf = (channel: string): ClipReader => ({ blob, chunks })[formatOf(channel)];

/** It never gives more than the size that was signed. */
function expanded(
  context: Context,
  format: FormatName,
  { size, compressedSize }: Fetching['info'],
  opened: Pieces,
): Pieces {
  if (compressedSize === undefined) return opened;
  return (async function* (): Pieces {
    const { expandClip } = await compression();
    yield* expandClip(context, format, opened, size);
  })();
}

/** The content of a whole body. */
export const contentOf = (
  context: Context,
  channel: string,
  clip: Stored,
  info: Fetching['info'],
  body: Pieces,
): Pieces => expanded(context, formatOf(channel), info, readerOf(channel).open(context, clip, body));
