// Seals and opens the chunked format, which named channels carry.
import { clone, NO_BYTES, Scratch, u32, u64 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import {
  aeadSeal,
  chacha20,
  sha256,
  SIGNATURE_SIZE,
  type AeadInput,
  type SigningKey,
} from '../../crypto/primitives.js';
import { extendNonce } from '../../crypto/xchacha.js';
import type { Pieces } from '../connection.js';
import {
  CHUNK_OVERHEAD,
  CHUNK_PREFIX,
  ChunkDigest,
  chunkStatement,
  verifyChunks,
} from '../extended/chunks.js';
import { derive } from '../extended/labels.js';
import type { Reader } from '../reader.js';
import { streamEnd, type StreamTransfer } from './stream.js';

/** Told of each chunk but the last, once it has verified. */
type OnChunk = (index: number, signature: Uint8Array) => void;

type Buffers = Pick<Scratch, 'take'>;

/** One clip or stream under one header, in one direction. */
export class ChunkedContent {
  readonly header: Uint8Array;
  readonly digest = new ChunkDigest();
  /** What a device has signed `digest` to be. The last chunk is opened only if that holds. */
  expectedDigest: Uint8Array | undefined;
  readonly #keys: Keyring;
  readonly #headerHash: Uint8Array;
  readonly #key: Uint8Array;
  readonly #nonces: (index: Uint8Array) => AeadInput;
  #nextIndex = 0;
  #sealedBytes = 0;
  #finalSignature: Uint8Array | undefined;

  /** Hazard: to seal, `header` must be fresh. Two contents under one header would share their key stream. */
  constructor(keys: Keyring, header: Uint8Array, cid = NO_BYTES) {
    this.header = header;
    this.#keys = keys;
    this.#headerHash = sha256(header);
    this.#key = derive(keys.encryptSk, 'content', header, cid);
    this.#nonces = extendNonce(derive(this.#key, 'chunk key'), new Uint8Array(16));
  }

  /** Seals the next chunk into `scratch`. It counts for itself, so no index can be sealed twice. */
  sealChunk(signer: SigningKey, content: Uint8Array, last: boolean, scratch: Buffers): Uint8Array {
    const index = this.#nextIndex++;
    const record = scratch.take(content.length + CHUNK_OVERHEAD);
    const ciphertext = record.subarray(CHUNK_PREFIX, -SIGNATURE_SIZE);
    this.#applyCipher(index, content, ciphertext);
    const signature = signer.sign(chunkStatement(this.#headerHash, index, last, ciphertext));
    record.set([...u32(content.length), Number(last)]);
    record.set(signature, CHUNK_PREFIX + content.length);
    this.#passed(content.length, last, signature);
    return record;
  }

  /** Makes a chunk of each piece of `content`, none of which may be over 1 MiB, and an empty last one. */
  seal(signer: SigningKey, content: Pieces, buffers: Buffers = new Scratch()): StreamTransfer {
    return this.#transfer(this.#seal(signer, content, buffers));
  }

  /** `reader` stands at chunk `first`. Hazard: the manifest must have opened, as only it shows a wrong key. */
  open(reader: Reader, first = 0, onChunk?: OnChunk): StreamTransfer {
    return this.#transfer(this.#open(reader, first, onChunk));
  }

  /** Whether `content` is what the chunk at `index`, not the last, held. Ask in order. The ciphertext made to find out goes nowhere. */
  held(index: number, content: Uint8Array, signature: Uint8Array, scratch: Scratch): boolean {
    const ciphertext = scratch.take(content.length);
    this.#applyCipher(index, content, ciphertext);
    const isHeld = this.#keys.verifier.verify(
      chunkStatement(this.#headerHash, index, false, ciphertext),
      signature,
    );
    if (isHeld) this.digest.add(signature);
    return isHeld;
  }

  /** Vouches for a block of compressed content that has verified, with whatever else a resume needs. */
  checkpointTag(index: number, state: Uint8Array, content: Uint8Array): Uint8Array {
    const key = derive(this.#key, 'checkpoint', u64(index), state);
    return aeadSeal({ key, nonce: new Uint8Array(12), associated: content }, NO_BYTES);
  }

  directKey(): Uint8Array {
    return derive(this.#key, 'direct key');
  }

  async *#seal(signer: SigningKey, content: Pieces, scratch: Buffers): Pieces {
    for await (const piece of content) yield this.sealChunk(signer, piece, false, scratch);
    yield this.sealChunk(signer, NO_BYTES, true, scratch);
  }

  async *#open(reader: Reader, first: number, onChunk?: OnChunk): Pieces {
    const scratch = new Scratch();
    for await (const { index, last, ciphertext, signature } of verifyChunks(
      this.#keys.verifier,
      this.header,
      reader,
      first,
    )) {
      const content = scratch.take(ciphertext.length);
      this.#applyCipher(index, ciphertext, content);
      this.#passed(content.length, last, signature);
      if (last) this.digest.check(this.expectedDigest);
      if (!last) onChunk?.(index, signature);
      if (content.length > 0) yield content;
    }
  }

  #applyCipher(index: number, input: Uint8Array, output: Uint8Array): void {
    const { key, nonce } = this.#nonces(u64(index));
    chacha20(key, nonce)(input, output);
  }

  #passed(length: number, last: boolean, signature: Uint8Array): void {
    this.#sealedBytes += length + CHUNK_OVERHEAD;
    this.digest.add(signature);
    if (last) this.#finalSignature = clone(signature);
  }

  #transfer(pieces: Pieces): StreamTransfer {
    return {
      pieces,
      sealedBytes: () => this.#sealedBytes,
      end: () => streamEnd(this.#key, this.#finalSignature),
    };
  }
}
