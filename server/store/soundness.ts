// Checks bytes that come back from a disk, as they were checked when they arrived.
import type { VerifyingKey } from '../../crypto/primitives.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode, systemCode } from '../../protocol/errors.js';
import { CHUNK_RECORD, cutShort, verifyChunks } from '../../protocol/extended/chunks.js';
import { formatOf } from '../../protocol/extended/clip-format.js';
import type { Listing } from '../../protocol/extended/messages.js';
import { verifyBlob } from '../../protocol/piknik/blob.js';
import { Reader } from '../../protocol/reader.js';

async function passes(check: Promise<void>): Promise<boolean> {
  return check.then(
    () => true,
    (error: unknown) =>
      hasCode(error, 'unverified', 'protocol') || systemCode(error) === 'EIO'
        ? false
        : Promise.reject(error as Error),
  );
}

async function walkChunks(
  key: VerifyingKey,
  head: Uint8Array,
  pieces: Pieces,
  onFullChunk?: () => void,
): Promise<void> {
  const iterator = pieces[Symbol.asyncIterator]();
  try {
    const reader = Reader.over({ [Symbol.asyncIterator]: () => iterator }, cutShort);
    for await (const { last } of verifyChunks(key, head, reader)) if (!last) onFullChunk?.();
  } finally {
    await iterator.return?.();
  }
}

export function isSound(
  key: VerifyingKey,
  channel: string,
  { head, length }: Listing,
  pieces: Pieces,
): Promise<boolean> {
  if (formatOf(channel) === 'chunks') return passes(walkChunks(key, head, pieces));
  return passes(verifyBlob(key, { length, signature: head }, pieces, () => Promise.resolve()));
}

/** How much of an unfinished upload is full chunks that verify. */
export async function soundLength(key: VerifyingKey, head: Uint8Array, pieces: Pieces): Promise<number> {
  let length = 0;
  await passes(walkChunks(key, head, pieces, () => (length += CHUNK_RECORD)));
  return length;
}
