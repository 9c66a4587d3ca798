// The values that the drafts of X-Wing, and of HPKE with it, publish.
import { ml_kem768_x25519 } from '@noble/post-quantum/hybrid.js';
import { expect, test } from 'vitest';
import { hpkeXWing, xWingPublicKey } from '../../crypto/x-wing.js';
import vectors from '../fixtures/x-wing-vectors.json';
import { hex, unhex } from '../support/bytes.js';
import { hpkeExport, xWingSecret } from '../support/second.js';

test.each(vectors.xWing)(
  'X-Wing gives the draft’s key, ciphertext and secret %#',
  async ({ sk, pk, eseed, ct, ss }) => {
    const { cipherText, sharedSecret } = ml_kem768_x25519.encapsulate(unhex(pk), unhex(eseed));
    const made = [xWingPublicKey(unhex(sk)), cipherText, sharedSecret, xWingSecret(unhex(sk), unhex(ct))];
    expect(made.map(hex)).toEqual([pk, ct, ss, ss]);
    const info = Buffer.from('info');
    expect(hex(await hpkeXWing.receiveSecret(unhex(sk), info, unhex(ct), 32))).toBe(
      hex(hpkeExport(unhex(sk), info, unhex(ct), 32)),
    );
  },
);

test('HPKE with X-Wing opens the draft’s message', async () => {
  const { skRm, pkRm, enc, info, aad, ct, pt } = vectors.hpke;
  expect(hex(xWingPublicKey(unhex(skRm)))).toBe(pkRm);
  const opened = await hpkeXWing.open(
    unhex(skRm),
    { info: unhex(info), aad: unhex(aad) },
    unhex(enc),
    unhex(ct),
  );
  expect(hex(opened)).toBe(pt);
});

test('a key whose ML-KEM half is out of range, or whose X25519 half is of small order, is not sealed to', async () => {
  const key = unhex(vectors.hpke.pkRm);
  for (const bad of [Buffer.from(key).fill(255, 0, 3), Buffer.from(key).fill(0, 1184), key.subarray(1)])
    expect(await hpkeXWing.seal(bad, { info: key }, key)).toBeUndefined();
});
