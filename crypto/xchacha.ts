// XChaCha20 (draft-irtf-cfrg-xchacha, section 2.3) is ChaCha20 under an HChaCha20 subkey.
import { hchacha } from '@noble/ciphers/chacha.js';
import { clone, concat, utf8 } from './bytes.js';
import { chacha20, KEY_SIZE, type AeadInput, type StreamCipher } from './primitives.js';

export const NONCE_SIZE = 24;
const PREFIX_SIZE = 16;

// The copy aligns the bytes, which a Uint32Array requires.
const words = (bytes: Uint8Array): Uint32Array => new Uint32Array(clone(bytes).buffer);

/**
 * For nonces that share their first 16 bytes: returns a function from the last 8 bytes
 * to the ChaCha20 key and nonce, so that the subkey is derived once.
 */
export function extendNonce(key: Uint8Array, prefix: Uint8Array): (suffix: Uint8Array) => AeadInput {
  const subkey = new Uint32Array(KEY_SIZE / 4);
  hchacha(words(utf8('expand 32-byte k')), words(key), words(prefix), subkey);
  return (suffix) => ({ key: new Uint8Array(subkey.buffer), nonce: concat([new Uint8Array(4), suffix]) });
}

/** The ChaCha20 key and nonce that stand for a 24-byte `nonce`. */
export function extended(key: Uint8Array, nonce: Uint8Array): AeadInput {
  return extendNonce(key, nonce.subarray(0, PREFIX_SIZE))(nonce.subarray(PREFIX_SIZE));
}

/** Unauthenticated: the caller signs the ciphertext. */
export function xchacha20(key: Uint8Array, nonce: Uint8Array): StreamCipher {
  const inner = extended(key, nonce);
  return chacha20(inner.key, inner.nonce);
}
