// The constructions of docs/protocol.md, written again from that document and with none of pk's code.
import { chacha20poly1305, xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import { expand, extract } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { unhex } from './bytes.js';

export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const integer = (value, size) => unhex(value.toString(16).padStart(2 * size, '0')).reverse();
export const F = (...fields) =>
  join(...fields.flatMap((field) => [integer(Buffer.from(field).length, 4), field]));
export const derive = (key, ...fields) => hmac(sha256, key, F(...fields));
export const verifies = (signature, key, ...fields) =>
  ed25519.verify(signature, sha256(F(...fields)).subarray(0, 31), key);
export const unbox = (key, boxed) =>
  xchacha20poly1305(key, boxed.subarray(0, 24)).decrypt(boxed.subarray(24));

/** RFC 9180, sections 4.1 and 5.1. */
function schedule(secret, info, enc) {
  const labelled = (suite) => ({
    extract: (salt, label, input) => extract(sha256, join('HPKE-v1', suite, label, input), salt),
    expand: (key, label, context, length) =>
      expand(sha256, key, join([0, length], 'HPKE-v1', suite, label, context), length),
  });
  const [kem, hpke, none] = [
    labelled(join('KEM', [0, 0x20])),
    labelled(join('HPKE', [0, 0x20, 0, 1, 0, 3])),
    join(),
  ];
  const shared = kem.expand(
    kem.extract(none, 'eae_prk', x25519.getSharedSecret(secret, enc)),
    'shared_secret',
    join(enc, x25519.getPublicKey(secret)),
    32,
  );
  const context = join([0], hpke.extract(none, 'psk_id_hash', none), hpke.extract(none, 'info_hash', info));
  const key = hpke.extract(shared, 'secret', none);
  return { hpke, derived: (label, length) => hpke.expand(key, label, context, length) };
}

export function hpkeOpen(secret, info, sealed) {
  const { derived } = schedule(secret, info, sealed.subarray(0, 32));
  return chacha20poly1305(derived('key', 32), derived('base_nonce', 12)).decrypt(sealed.subarray(32));
}

export function hpkeExport(secret, info, enc, length) {
  const { hpke, derived } = schedule(secret, info, enc);
  return hpke.expand(derived('exp', 32), 'sec', join(), length);
}
