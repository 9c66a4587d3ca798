// Sealing to a public key: RFC 9180 in base mode. noble's suite also runs on a page over plain HTTP, which lacks WebCrypto.
import { AEAD_ChaCha20Poly1305, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from '@panva/hpke-noble';
import { CipherSuite } from 'hpke';
import { concat, NO_BYTES } from './bytes.js';

const ENC_SIZE = 32;

const suite = new CipherSuite(KEM_DHKEM_X25519_HKDF_SHA256, KDF_HKDF_SHA256, AEAD_ChaCha20Poly1305);

/** `enc | ciphertext`. It fails for a public key of small order. */
export async function sealTo(
  publicKey: Uint8Array,
  info: Uint8Array,
  plaintext: Uint8Array,
): Promise<Uint8Array> {
  const { encapsulatedSecret, ciphertext } = await suite.Seal(
    await suite.DeserializePublicKey(publicKey),
    plaintext,
    { info },
  );
  return concat([encapsulatedSecret, ciphertext]);
}

/** `undefined` if `sealed` is not for this key and `info`. */
export async function openSealed(
  secretKey: Uint8Array,
  info: Uint8Array,
  sealed: Uint8Array,
): Promise<Uint8Array | undefined> {
  const key = await suite.DeserializePrivateKey(secretKey, true);
  return suite
    .Open(key, sealed.subarray(0, ENC_SIZE), sealed.subarray(ENC_SIZE), { info })
    .catch(() => undefined);
}

/**
 * A fresh secret that only the owner of `publicKey` can make again, from `enc`: HPKE's Export, with an empty context.
 * `undefined` if that key is of small order.
 */
export async function sendSecret(
  publicKey: Uint8Array,
  info: Uint8Array,
  length: number,
): Promise<{ enc: Uint8Array; secret: Uint8Array } | undefined> {
  const key = await suite.DeserializePublicKey(publicKey);
  const sent = await suite.SendExport(key, NO_BYTES, length, { info }).catch(() => undefined);
  return sent && { enc: sent.encapsulatedSecret, secret: sent.exportedSecret };
}

/** `undefined` if `enc` is of small order. */
export async function receiveSecret(
  secretKey: Uint8Array,
  info: Uint8Array,
  enc: Uint8Array,
  length: number,
): Promise<Uint8Array | undefined> {
  const key = await suite.DeserializePrivateKey(secretKey, true);
  return suite.ReceiveExport(key, enc, NO_BYTES, length, { info }).catch(() => undefined);
}
