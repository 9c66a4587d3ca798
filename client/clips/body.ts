// From a clip's sealed body to its verified content, in either format.
import type { Pieces } from '../../protocol/connection.js';
import { cutShort } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, type Listing } from '../../protocol/extended/messages.js';
import { verifyBlob } from '../../protocol/piknik/blob.js';
import { Reader } from '../../protocol/reader.js';
import { openBlob } from '../../protocol/sealing/blob.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { CheckedSpool } from '../../protocol/spool.js';
import { keysAt, type Context } from '../context.js';
import type { ClipInfo } from './info.js';

/**
 * Yields only what has verified. A chunk does so by itself; a blob waits in a spool for its one signature.
 * Hazard: the clip's manifest must have been checked.
 */
export async function* openBody(
  context: Context,
  channel: string,
  { head, length, epoch }: Pick<Listing, 'head' | 'length' | 'epoch'>,
  body: Pieces,
): Pieces {
  const keys = keysAt(context, epoch);
  if (channel !== DEFAULT_CHANNEL) {
    yield* new ChunkedContent(keys, head).open(Reader.over(body, cutShort)).pieces;
    return;
  }
  const spool = new CheckedSpool(context.createSpool());
  try {
    await verifyBlob(keys.verifier, { length, signature: head }, body, (piece) => spool.append(piece));
    yield* await openBlob(keys, spool);
  } finally {
    await spool.close();
  }
}

/** The content of a clip whose body has been opened. It never gives more than the size that was signed. */
export function expanded(
  context: Context,
  channel: string,
  { size, compressedSize }: ClipInfo,
  opened: Pieces,
): Pieces {
  if (compressedSize === undefined) return opened;
  return (async function* (): Pieces {
    yield* (await import('../compression/clips.js')).expandClip(context, channel, opened, size);
  })();
}
