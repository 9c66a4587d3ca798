// What primitives.ts is for Node, for browsers: the page's build puts this file in its place.
// WebCrypto has no ChaCha20, no incremental hash and no synchronous call, and is absent over plain HTTP.
import { equalBytes } from '@noble/ciphers/utils.js';
import * as ed25519 from '@noble/ed25519';
import { hmac } from '@noble/hashes/hmac.js';
import { scrypt as nobleScrypt } from '@noble/hashes/scrypt.js';
import { sha256 as nobleSha256, sha512 } from '@noble/hashes/sha2.js';
import sodium from 'libsodium-wrappers-sumo';
import { clone, concat, NO_BYTES } from './bytes.js';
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

export const chacha20: typeof Node.chacha20 = (key, nonce) => {
  let position = 0;
  return (input, output) => {
    // libsodium starts at a block, so a piece that starts within one is padded back to its start.
    const within = position % BLOCK_SIZE;
    const padded = within === 0 ? input : concat([new Uint8Array(within), input]);
    output.set(
      sodium
        .crypto_stream_chacha20_ietf_xor_ic(padded, nonce, (position - within) / BLOCK_SIZE, key)
        .subarray(within),
    );
    position += input.length;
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
