// Seals and opens a default-channel stream: AEAD chunks, then a signature over their transcript.
import { blake2b } from '../../crypto/blake2b.js';
import type { CreateBulkHash } from '../../crypto/blake2b-bulk.js';
import { concat, MiB, readUint, Scratch, u16, u32, u64, u8 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import {
  aeadOpen,
  aeadSeal,
  SIGNATURE_SIZE,
  TAG_SIZE,
  type AeadInput,
  type Hash,
  type SigningKey,
} from '../../crypto/primitives.js';
import { extendNonce } from '../../crypto/xchacha.js';
import type { Pieces } from '../connection.js';
import { PkError } from '../errors.js';
import { Opcode, STREAM_VERSION } from '../piknik/handshake.js';
import { checkChunkLength, LENGTH_SIZE, MAX_STREAM_CHUNK } from '../piknik/stream.js';
import type { Reader } from '../reader.js';
import { SECOND } from '../units.js';
import { checkAge, checkKeyId, checkNotFromFuture, doesNotOpen, type Freshness } from './checks.js';
import { streamEnd, type StreamTransfer } from './stream.js';

export const NONCE_PREFIX_SIZE = 16;

export function piknikStreamHeader(keys: Keyring, now: number, noncePrefix: Uint8Array): Uint8Array {
  return concat([u64(Math.floor(now / SECOND)), keys.keyId, noncePrefix]);
}

export class PiknikStream {
  readonly #keys: Keyring;
  readonly #header: Uint8Array;
  readonly #key: Uint8Array;
  readonly #aead: (index: Uint8Array) => AeadInput;
  readonly #transcript: Hash;
  #index = 0;
  #sealedBytes = 0;
  #signature: Uint8Array | undefined;

  constructor(keys: Keyring, header: Uint8Array, cid: Uint8Array, createHash: CreateBulkHash) {
    const label = concat([u16(cid.length), cid]);
    const cidBind =
      cid.length > 0
        ? blake2b({ key: keys.encryptSk, personal: 'pk-v7-cid-bind' }, [label])
        : new Uint8Array(32);
    this.#keys = keys;
    this.#header = header;
    this.#key = blake2b({ key: keys.encryptSk, personal: 'pkv7-stream-key' }, [header, label]);
    this.#aead = extendNonce(this.#key, header.subarray(16));
    this.#transcript = createHash('pk-v7-transcript');
    this.#transcript.update(concat([u8(STREAM_VERSION), u8(Opcode.push), header, cidBind]));
  }

  /** The whole stream, header first. Each piece of `content` goes out at once. */
  seal(signer: SigningKey, content: Pieces): StreamTransfer {
    return this.#transfer(this.#seal(signer, content));
  }

  /** `reader` stands after the header. Each chunk is authentic, but only the end proves that none is missing. */
  open(reader: Reader, freshness: Freshness): StreamTransfer {
    const time = readUint(this.#header.subarray(0, 8)) * SECOND;
    checkKeyId(this.#keys, this.#header.subarray(8, 16), 'stream');
    checkAge(time, freshness, 'stream');
    checkNotFromFuture(time, freshness, 'stream');
    return this.#transfer(this.#open(reader));
  }

  #transfer(pieces: Pieces): StreamTransfer {
    return {
      pieces,
      sealedBytes: () => this.#sealedBytes,
      end: () => streamEnd(this.#key, this.#signature),
    };
  }

  async *#seal(signer: SigningKey, content: Pieces): Pieces {
    const scratch = new Scratch();
    yield this.#header;
    for await (const piece of content) {
      for (let offset = 0; offset < piece.length; offset += MiB) {
        yield this.#sealChunks(piece.subarray(offset, offset + MiB), scratch);
      }
    }
    this.#signature = signer.sign(this.#transcript.digest());
    yield concat([u32(0), this.#signature]);
  }

  #sealChunks(content: Uint8Array, scratch: Scratch): Uint8Array {
    const chunks = Math.ceil(content.length / MAX_STREAM_CHUNK);
    const output = scratch.take(content.length + chunks * (LENGTH_SIZE + TAG_SIZE));
    for (let from = 0, to = 0; from < content.length; from += MAX_STREAM_CHUNK) {
      const plaintext = content.subarray(from, from + MAX_STREAM_CHUNK);
      const sealed = output.subarray(to + LENGTH_SIZE, to + LENGTH_SIZE + plaintext.length + TAG_SIZE);
      output.set(u32(plaintext.length), to);
      aeadSeal(this.#aead(u64(this.#index)), plaintext, sealed);
      this.#record(sealed);
      to += LENGTH_SIZE + sealed.length;
    }
    return output;
  }

  async *#open(reader: Reader): Pieces {
    const scratch = new Scratch();
    for (let length; (length = await reader.uint(LENGTH_SIZE)) > 0;) {
      checkChunkLength(length);
      const sealed = await reader.exactly(length + TAG_SIZE);
      const plaintext = aeadOpen(this.#aead(u64(this.#index)), sealed, scratch);
      if (!plaintext) throw this.#index === 0 ? doesNotOpen('stream') : altered();
      this.#record(sealed);
      yield plaintext;
    }
    const signature = await reader.own(SIGNATURE_SIZE);
    if (!this.#keys.verifier.verify(this.#transcript.digest(), signature)) {
      const causes =
        this.#index === 0 ? 'the content id or SignPk differs' : 'it was cut short, or SignPk differs';
      throw new PkError('unverified', `the stream's signature does not verify: ${causes}`);
    }
    this.#signature = signature;
  }

  #record(sealed: Uint8Array): void {
    this.#transcript.update(concat([u64(this.#index++), u32(sealed.length - TAG_SIZE)]));
    this.#transcript.update(sealed);
    this.#sealedBytes += sealed.length;
  }
}

const altered = (): PkError => new PkError('unverified', 'the stream was altered on its way');
