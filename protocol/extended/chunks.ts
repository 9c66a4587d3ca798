// The outside of the chunked format: its header, and chunks that anyone with SignPk can verify.
import { concat, fromHex, MiB, readUint, toHex, u32, u64, u8 } from '../../crypto/bytes.js';
import { equal, sha256, sha256OfBulk, SIGNATURE_SIZE, type VerifyingKey } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import type { Reader } from '../reader.js';
import { statement } from './labels.js';

export type ContentKind = 'clip' | 'stream';

const FORMAT_VERSION = 1;
const KINDS = { clip: 1, stream: 2 } as const;
const HEADER_SIZE = 74;
export const HEADER_NONCE_SIZE = 32;

export const CHUNK_SIZE = MiB;
/** The length and the last-chunk flag. */
export const CHUNK_PREFIX = 5;
export const CHUNK_OVERHEAD = CHUNK_PREFIX + SIGNATURE_SIZE;
/** A full chunk as it is sent and stored. */
export const CHUNK_RECORD = CHUNK_SIZE + CHUNK_OVERHEAD;

/** The default channel has no id, and only its streams have a header. */
const inHeader = (channel: string): string => channel || '0'.repeat(64);

export function chunkedHeader(
  kind: ContentKind,
  keyId: Uint8Array,
  channel: string,
  nonce: Uint8Array,
): Uint8Array {
  return concat([u8(FORMAT_VERSION), u8(KINDS[kind]), keyId, fromHex(inHeader(channel)), nonce]);
}

/** Checks that `header` is of this kind and channel, and returns its key id. */
export function checkHeader(header: Uint8Array, kind: ContentKind, channel: string): Uint8Array {
  if (
    header.length !== HEADER_SIZE ||
    header[1] !== KINDS[kind] ||
    toHex(header.subarray(10, 42)) !== inHeader(channel)
  ) {
    throw new PkError('unverified', `the header is not that of a ${kind} on this channel`);
  }
  if (header[0] !== FORMAT_VERSION)
    throw new PkError('unsupported', `the ${kind} is in the format of a newer pk`);
  return header.subarray(2, 10);
}

/** The length of the body that holds a clip of `size` bytes. */
export function chunkedLength(size: number): number {
  return size + (Math.floor(size / CHUNK_SIZE) + 1) * CHUNK_OVERHEAD;
}

/** The content in the first `length` bytes of a body. It is exact for a whole one. */
export function contentLength(length: number): number {
  return Math.max(length - Math.ceil(length / CHUNK_RECORD) * CHUNK_OVERHEAD, 0);
}

const statementOn = (headerHash: Uint8Array, index: number, last: boolean, hash: Uint8Array): Uint8Array =>
  statement('chunk', headerHash, u64(index), u8(Number(last)), hash);

export function chunkStatement(
  headerHash: Uint8Array,
  index: number,
  last: boolean,
  ciphertext: Uint8Array,
): Uint8Array {
  return statementOn(headerHash, index, last, sha256(ciphertext));
}

/** In the place of a chunk's `last`. */
export const NOTE_MARK = 2;

/** A note as it goes among chunks. An empty one shows only that the path is alive. */
export const noteRecord = (sealed: Uint8Array): Uint8Array =>
  concat([u32(sealed.length), u8(NOTE_MARK), sealed]);

/** Its bytes are borrowed. */
export interface Chunk {
  index: number;
  last: boolean;
  /** The chunk as it is sent. */
  record: Uint8Array[];
  ciphertext: Uint8Array;
  signature: Uint8Array;
}

export const cutShort = (): PkError => new PkError('unverified', 'the content ends before its last chunk');

/** Yields each chunk once its signature has verified, from chunk `first` to the last. */
export async function* verifyChunks(
  key: VerifyingKey,
  header: Uint8Array,
  reader: Reader,
  first = 0,
): AsyncGenerator<Chunk, void, undefined> {
  const headerHash = sha256(header);
  const isClip = header[1] === KINDS.clip;
  for (let index = first, last = false; !last; index++) {
    const prefix = await reader.own(CHUNK_PREFIX);
    const length = readUint(prefix.subarray(0, 4));
    last = prefix[4] === 1;
    const fits = isClip ? last === length < CHUNK_SIZE : last || length > 0;
    if (!fits || length > CHUNK_SIZE || prefix[4] !== Number(last)) {
      throw new PkError('unverified', `chunk ${index} is malformed`);
    }
    const rest = await reader.exactly(length + SIGNATURE_SIZE);
    const [ciphertext, signature] = [rest.subarray(0, length), rest.subarray(length)];
    if (!key.verify(statementOn(headerHash, index, last, await sha256OfBulk(ciphertext)), signature)) {
      throw new PkError('unverified', `the signature of chunk ${index} does not match SignPk`);
    }
    yield { index, last, record: [prefix, rest], ciphertext, signature };
  }
  if (!(await reader.atEnd())) throw new PkError('unverified', 'the content goes on after its last chunk');
}

/** A clip's chunks in one hash, by their signatures. A device signs it, so that nobody else can put chunks under its name. */
export class ChunkDigest {
  value: Uint8Array = new Uint8Array(32);

  add(signature: Uint8Array): void {
    this.value = sha256(concat([this.value, signature]));
  }

  /** After the last chunk. */
  check(expected: Uint8Array | undefined): void {
    if (expected && !equal(expected, this.value))
      throw new PkError('unverified', 'the content is not what the device that is named in it sent');
  }
}
