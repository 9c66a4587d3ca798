// The fast paths, each against an independent implementation.
import { createHash, verify } from 'node:crypto';
import { xchacha20 as nobleXChaCha20, xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { x25519 } from '@noble/curves/ed25519.js';
import { Point } from '@noble/ed25519';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { blake2b } from '../../crypto/blake2b.js';
import { loadBulkBlake2b } from '../../crypto/blake2b-bulk.js';
import { readUint, u64 } from '../../crypto/bytes.js';
import { startSigning, startVerifying } from '../../crypto/ed25519-incremental.js';
import { trimPassword } from '../../crypto/keys.js';
import { aeadOpen, aeadSeal, exchangeKey, signingKey, verifyingKey } from '../../crypto/primitives.js';
import { extended, xchacha20 } from '../../crypto/xchacha.js';
import { digest, flipped, hex, noise, unhex } from '../support/bytes.js';

const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const pieces = fc
  .array(fc.oneof(fc.nat(200), fc.nat(140_000)), { maxLength: 4 })
  .map((sizes) => sizes.map((size, i) => noise(size, i)));

function through(pass, parts) {
  for (const part of parts) pass.update(part);
  return pass.finish();
}

test('XChaCha20 equals noble’s, however the input is split', () => {
  fc.assert(
    fc.property(bytes(32), bytes(24), pieces, (key, nonce, parts) => {
      const cipher = xchacha20(key, nonce);
      const output = parts.map((part) => Buffer.alloc(part.length));
      parts.forEach((part, i) => cipher(part, output[i]));
      expect(digest(Buffer.concat(output))).toBe(digest(nobleXChaCha20(key, nonce, Buffer.concat(parts))));
    }),
  );
});

test('XChaCha20-Poly1305 equals noble’s, and refuses any flipped bit', () => {
  fc.assert(
    fc.property(bytes(32), bytes(24), fc.nat(70_000), fc.nat(), (key, nonce, length, at) => {
      const aead = extended(key, nonce);
      const sealed = aeadSeal(aead, noise(length));
      expect(digest(sealed)).toBe(digest(xchacha20poly1305(key, nonce).encrypt(noise(length))));
      expect(digest(aeadOpen(aead, sealed))).toBe(digest(noise(length)));
      expect(aeadOpen(aead, flipped(sealed, at))).toBeUndefined();
      expect(aeadOpen(aead, sealed.subarray(0, at % 16))).toBeUndefined();
    }),
  );
});

test('bulk BLAKE2b equals noble’s, with two hashes interleaved', async () => {
  const createHash = await loadBulkBlake2b();
  fc.assert(
    fc.property(pieces, (parts) => {
      const hashes = [createHash('one'), createHash('pk-v7-transcript')];
      for (const part of parts) for (const hash of hashes) hash.update(part);
      expect(hashes.map((hash) => hex(hash.digest()))).toEqual(
        ['one', 'pk-v7-transcript'].map((personal) => hex(blake2b({ personal }, parts))),
      );
    }),
  );
});

test('incremental Ed25519 signs as OpenSSL does, byte for byte, and verifies as it does', () => {
  fc.assert(
    fc.property(bytes(32), pieces, fc.nat(63), (seed, parts, at) => {
      const key = signingKey(seed);
      const signature = through(through(startSigning(key), parts), parts);
      expect(hex(signature)).toBe(hex(key.sign(Buffer.concat(parts))));
      expect(through(startVerifying(key.publicKey, signature), parts)).toBe(true);
      expect(through(startVerifying(key.publicKey, flipped(signature, at)), parts)).toBe(false);
      expect(through(startVerifying(flipped(key.publicKey, at), signature), parts)).toBe(false);
      expect(through(startVerifying(key.publicKey, signature), [...parts, noise(1)])).toBe(false);
    }),
  );
});

test('both verifiers refuse a signature whose S has the group’s order added', () => {
  const key = signingKey(noise(32));
  const signature = key.sign(noise(5));
  const response = BigInt(`0x${hex(Buffer.from(signature.subarray(32)).reverse())}`) + Point.CURVE().n;
  const malleated = Buffer.concat([
    signature.subarray(0, 32),
    unhex(response.toString(16).padStart(64, '0')).reverse(),
  ]);
  expect(verifyingKey(key.publicKey).verify(noise(5), malleated)).toBe(false);
  expect(through(startVerifying(key.publicKey, malleated), [noise(5)])).toBe(false);
});

test('every verifier refuses a key or an R of small order, and judges one of mixed order as OpenSSL does', () => {
  const order = Point.CURVE().n;
  const scalarOf = (bytes) => BigInt(`0x${hex(Buffer.from(bytes).reverse())}`) % order;
  const torsion = Point.fromHex('c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a');
  const point = (scalar, eighths) =>
    Point.BASE.multiplyUnsafe(scalar)
      .add(torsion.multiplyUnsafe(BigInt(eighths)))
      .toBytes();
  // The neutral point with its sign bit set, and with the field's prime added.
  const oddNeutrals = [`01${'00'.repeat(30)}80`, `ee${'ff'.repeat(30)}7f`].map(unhex);
  const verdicts = new Set();
  for (const [secret, nonce] of [
    [5n, 7n],
    [0n, 7n],
    [5n, 0n],
    [0n, 0n],
  ]) {
    const forms = (scalar) => [
      ...[0, 1, 2, 3, 4, 5, 6, 7].map((eighths) => point(scalar, eighths)),
      ...(scalar ? [] : oddNeutrals),
    ];
    for (const key of forms(secret)) {
      const jwk = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(key).toString('base64url') };
      for (const [index, commitment] of forms(nonce).entries()) {
        const message = noise(5, index);
        const challenge = scalarOf(
          createHash('sha512').update(commitment).update(key).update(message).digest(),
        );
        const response = unhex(
          ((nonce + challenge * secret) % order).toString(16).padStart(64, '0'),
        ).reverse();
        const signature = Buffer.concat([commitment, response]);
        const expected =
          secret > 0n && nonce > 0n && verify(null, message, { key: jwk, format: 'jwk' }, signature);
        expect([
          verifyingKey(key).verify(message, signature),
          through(startVerifying(key, signature), [message]),
        ]).toEqual([expected, expected]);
        verdicts.add(expected);
      }
    }
  }
  expect(verdicts.size).toBe(2);
});

test('X25519 equals noble’s, and refuses a share of small order', () => {
  fc.assert(
    fc.property(bytes(32), bytes(32), (secret, other) => {
      const [own, peer] = [exchangeKey(secret), x25519.getPublicKey(other)];
      expect([hex(own.publicKey), hex(own.secretWith(peer))]).toEqual(
        [x25519.getPublicKey(secret), x25519.getSharedSecret(secret, peer)].map(hex),
      );
      for (const small of [new Uint8Array(32), unhex('01'.padEnd(64, '0'))])
        expect(own.secretWith(small)).toBeUndefined();
    }),
    { numRuns: 20 },
  );
});

test('a password is trimmed as Go trims it', () => {
  expect(trimPassword('\u0085\t a b\u00a0\r\n')).toBe('a b');
  expect(trimPassword('\ufeffa\ufeff')).toBe('\ufeffa\ufeff');
  expect(trimPassword(' \n')).toBe('');
});

test('integers come back as they were written, and saturate past 2^53', () => {
  fc.assert(fc.property(fc.maxSafeNat(), (value) => readUint(u64(value)) === value));
  expect(readUint(Buffer.alloc(8, 0xff))).toBe(Number.MAX_SAFE_INTEGER);
});
