// The outside of a default-channel clip: what a relay can read and check.
import { Collector, concat, MiB, readUint, u64 } from '../../crypto/bytes.js';
import type { Pass } from '../../crypto/ed25519-incremental.js';
import { SIGNATURE_SIZE, type VerifyingKey } from '../../crypto/primitives.js';
import type { Pieces } from '../connection.js';
import { PkError } from '../errors.js';
import type { Reader } from '../reader.js';

/** The key id and the nonce, which precede the ciphertext. */
export const BLOB_OVERHEAD = 32;

/** Up to here OpenSSL signs and verifies a blob whole, which spares the incremental code's 40 ms warm-up. */
export const SMALL_BLOB = MiB + BLOB_OVERHEAD;

export interface BlobHeader {
  /** Under no MAC in piknik's protocol: never allocate by it. */
  length: number;
  /** Unix seconds. Not signed. */
  timestamp: number;
  signature: Uint8Array;
}

/** The header's fields that `h2` and `h3` cover. */
export function authenticatedFields({ timestamp, signature }: BlobHeader): Uint8Array[] {
  return [u64(timestamp), signature];
}

export function encodeBlobHeader(header: BlobHeader): Uint8Array {
  return concat([u64(header.length), ...authenticatedFields(header)]);
}

/** Reads what follows the length. */
export async function readBlobHeader(reader: Reader, length: number): Promise<BlobHeader> {
  const fields = await reader.own(8 + SIGNATURE_SIZE);
  return { length, timestamp: readUint(fields.subarray(0, 8)), signature: fields.subarray(8) };
}

type Signed = Pick<BlobHeader, 'length' | 'signature'>;

async function startCheck(key: VerifyingKey, { length, signature }: Signed): Promise<Pass<boolean>> {
  if (length > SMALL_BLOB) {
    const { startVerifying } = await import('../../crypto/ed25519-incremental.js');
    return startVerifying(key.bytes, signature);
  }
  const blob = new Collector();
  return {
    update: (piece) => blob.append(piece),
    finish: () => key.verify(blob.bytes, signature),
  };
}

/** Hands each piece of a blob to `keep`, and throws unless the whole verifies. Until then, trust none of it. */
export async function verifyBlob(
  key: VerifyingKey,
  header: Signed,
  pieces: Pieces,
  keep: (piece: Uint8Array) => Promise<void>,
): Promise<void> {
  if (header.length < BLOB_OVERHEAD) throw new PkError('protocol', 'the clip is too short to be one');
  const check = await startCheck(key, header);
  let received = 0;
  for await (const piece of pieces) {
    received += piece.length;
    if (received > header.length) throw new PkError('unverified', 'the clip is longer than announced');
    check.update(piece);
    await keep(piece);
  }
  if (received < header.length || !check.finish()) {
    throw new PkError('unverified', "the clip's signature does not match SignPk");
  }
}
