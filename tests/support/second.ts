// The constructions of docs/protocol.md, written again from that document and with none of pk's code.
import { chacha20poly1305, xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import { expand, extract } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { sha3_256, shake256 } from '@noble/hashes/sha3.js';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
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

/** draft-connolly-cfrg-xwing-kem, section 5, from its two parts. */
export function xWingSecret(seed, enc) {
  const expanded = shake256(seed, { dkLen: 96 });
  const [own, share] = [expanded.subarray(64), enc.subarray(1088)];
  const lattice = ml_kem768.decapsulate(
    enc.subarray(0, 1088),
    ml_kem768.keygen(expanded.subarray(0, 64)).secretKey,
  );
  return sha3_256(
    join(lattice, x25519.getSharedSecret(own, share), share, x25519.getPublicKey(own), '\\.//^\\'),
  );
}

/** RFC 9180, sections 4.1 and 5.1. The size of `enc` tells the KEM. */
function schedule(secret, info, enc, { psk = join(), pskId = join() } = {}) {
  const labelled = (suite) => ({
    extract: (salt, label, input) => extract(sha256, join('HPKE-v1', suite, label, input), salt),
    expand: (key, label, context, length) =>
      expand(sha256, key, join([0, length], 'HPKE-v1', suite, label, context), length),
  });
  const isXWing = enc.length > 32;
  const [kem, hpke, none] = [
    labelled(join('KEM', [0, 0x20])),
    labelled(join('HPKE', isXWing ? [0x64, 0x7a] : [0, 0x20], [0, 1, 0, 3])),
    join(),
  ];
  const shared = isXWing
    ? xWingSecret(secret, enc)
    : kem.expand(
        kem.extract(none, 'eae_prk', x25519.getSharedSecret(secret, enc)),
        'shared_secret',
        join(enc, x25519.getPublicKey(secret)),
        32,
      );
  const context = join(
    [psk.length > 0 ? 1 : 0],
    hpke.extract(none, 'psk_id_hash', pskId),
    hpke.extract(none, 'info_hash', info),
  );
  const key = hpke.extract(shared, 'secret', psk);
  return { hpke, derived: (label, length) => hpke.expand(key, label, context, length) };
}

/** With a `capsule`, the first 32 bytes of `sealed` are its hash. */
export function hpkeOpen(secret, info, sealed, { capsule = sealed.subarray(0, 32), ...psk } = {}) {
  const { derived } = schedule(secret, info, capsule, psk);
  return chacha20poly1305(derived('key', 32), derived('base_nonce', 12)).decrypt(sealed.subarray(32));
}

export function hpkeExport(secret, info, enc, length) {
  const { hpke, derived } = schedule(secret, info, enc);
  return hpke.expand(derived('exp', 32), 'sec', join(), length);
}
