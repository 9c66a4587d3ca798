// What primitives.ts is for Node, for browsers: the page's build puts this file in its place.
// WebCrypto has no ChaCha20, no incremental hash and no synchronous call, and is absent over plain HTTP.
import { equalBytes } from '@noble/ciphers/utils.js';
import * as ed25519 from '@noble/ed25519';
import { hmac } from '@noble/hashes/hmac.js';
import { scrypt as nobleScrypt } from '@noble/hashes/scrypt.js';
import { sha256 as nobleSha256, sha512 } from '@noble/hashes/sha2.js';
import sodium from 'libsodium-wrappers-sumo';
import { clone, NO_BYTES } from './bytes.js';
import { startVerifying } from './ed25519-incremental.js';
import type * as Node from './primitives.js';

await sodium.ready;
ed25519.hashes.sha512 = sha512;

export const KEY_SIZE: typeof Node.KEY_SIZE = 32;
export const TAG_SIZE: typeof Node.TAG_SIZE = 16;
export const SIGNATURE_SIZE: typeof Node.SIGNATURE_SIZE = 64;
const BLOCK_SIZE = 64;

export const randomBytes: typeof Node.randomBytes = (length) =>
  crypto.getRandomValues(new Uint8Array(length));
export const equal: typeof Node.equal = equalBytes;
export const sha256: typeof Node.sha256 = (bytes) => sodium.crypto_hash_sha256(bytes);
export const sha256OfBulk: typeof Node.sha256OfBulk = async (bytes) => {
  if (!Reflect.has(crypto, 'subtle')) return sha256(bytes);
  const view = new Uint8Array(bytes.buffer as ArrayBuffer, bytes.byteOffset, bytes.length);
  return new Uint8Array(await crypto.subtle.digest('SHA-256', view));
};
export const hmacSha256: typeof Node.hmacSha256 = (key, message) => hmac(nobleSha256, key, message);
export const scrypt: typeof Node.scrypt = (password, dkLen, cost, salt) =>
  nobleScrypt(password, salt ?? NO_BYTES, { ...cost, dkLen });

export const createSha512: typeof Node.createSha512 = () => {
  const state = sodium.crypto_hash_sha512_init();
  return {
    update: (bytes) => sodium.crypto_hash_sha512_update(state, bytes),
    digest: () => sodium.crypto_hash_sha512_final(state),
  };
};

/** libsodium's C functions. Its wrappers allocate three buffers for each call, which costs more than the cipher. */
const { libsodium: raw } = sodium as unknown as {
  libsodium: {
    HEAPU8: Uint8Array;
    _malloc(size: number): number;
    /** The length is 64 bits wide, and so comes in two halves. */
    _crypto_stream_chacha20_ietf_xor_ic(
      output: number,
      input: number,
      low: number,
      high: number,
      nonce: number,
      block: number,
      key: number,
    ): number;
  };
};
const SLICE = 1024 * BLOCK_SIZE;
const NONCE_SIZE = 12;
const [sliceAt, keyAt, nonceAt] = [raw._malloc(SLICE), raw._malloc(KEY_SIZE), raw._malloc(NONCE_SIZE)];

export const chacha20: typeof Node.chacha20 = (givenKey, givenNonce) => {
  if (givenKey.length !== KEY_SIZE || givenNonce.length !== NONCE_SIZE)
    throw new RangeError('wrong size of key or nonce');
  const [key, nonce] = [clone(givenKey), clone(givenNonce)];
  let position = 0;
  return (input, output) => {
    raw.HEAPU8.set(key, keyAt);
    raw.HEAPU8.set(nonce, nonceAt);
    for (let offset = 0; offset < input.length;) {
      // libsodium starts at a block, so a piece that starts within one is placed as far into the slice.
      const within = position % BLOCK_SIZE;
      const part = input.subarray(offset, offset + SLICE - within);
      const [start, block] = [sliceAt + within, (position - within) / BLOCK_SIZE];
      raw.HEAPU8.set(part, start);
      if (
        block >= 2 ** 32 ||
        raw._crypto_stream_chacha20_ietf_xor_ic(
          sliceAt,
          sliceAt,
          within + part.length,
          0,
          nonceAt,
          block,
          keyAt,
        ) !== 0
      )
        throw new RangeError('the key stream has ended');
      output.set(raw.HEAPU8.subarray(start, start + part.length), offset);
      offset += part.length;
      position += part.length;
    }
  };
};

export const aeadSeal: typeof Node.aeadSeal = ({ key, nonce, associated }, plaintext, output) => {
  const sealed = sodium.crypto_aead_chacha20poly1305_ietf_encrypt(
    plaintext,
    associated ?? null,
    null,
    nonce,
    key,
  );
  output?.set(sealed);
  return output ?? sealed;
};

export const aeadOpen: typeof Node.aeadOpen = ({ key, nonce, associated }, sealed) => {
  try {
    return sodium.crypto_aead_chacha20poly1305_ietf_decrypt(null, sealed, associated ?? null, nonce, key);
  } catch {
    return undefined;
  }
};

export const signingKey: typeof Node.signingKey = (given) => {
  const seed = clone(given);
  return { seed, publicKey: ed25519.getPublicKey(seed), sign: (message) => ed25519.sign(message, seed) };
};

export const verifyingKey: typeof Node.verifyingKey = (given) => {
  const bytes = clone(given);
  return {
    bytes,
    // noble's own check uses the cofactor, and libsodium's refuses more than OpenSSL does.
    verify(message, signature) {
      const check = startVerifying(bytes, signature);
      check.update(message);
      return check.finish();
    },
  };
};

export const exchangeKey: typeof Node.exchangeKey = (given) => {
  const secret = clone(given);
  return {
    publicKey: sodium.crypto_scalarmult_base(secret),
    secretWith(peer) {
      try {
        return sodium.crypto_scalarmult(secret, peer);
      } catch {
        return undefined;
      }
    },
  };
};
