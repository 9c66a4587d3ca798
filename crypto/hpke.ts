// Sealing to a public key: RFC 9180. noble's suites also run on a page over plain HTTP, which lacks WebCrypto.
import { AEAD_ChaCha20Poly1305, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from '@panva/hpke-noble';
import { CipherSuite, type KEMFactory } from 'hpke';
import { NO_BYTES } from './bytes.js';

/** With `psk` and `pskId` it is HPKE's PSK mode, and otherwise its base mode. */
export interface Binding {
  info: Uint8Array;
  psk?: Uint8Array;
  pskId?: Uint8Array;
}

/** HPKE with one KEM, HKDF-SHA256 and ChaCha20-Poly1305, over raw keys. */
export class Hpke {
  readonly #suite: CipherSuite;

  constructor(kem: KEMFactory) {
    this.#suite = new CipherSuite(kem, KDF_HKDF_SHA256, AEAD_ChaCha20Poly1305);
  }

  /** `undefined` for a public key that is malformed or of small order. */
  async seal(
    publicKey: Uint8Array,
    binding: Binding,
    plaintext: Uint8Array,
  ): Promise<{ enc: Uint8Array; ciphertext: Uint8Array } | undefined> {
    const sent = await this.#suite
      .DeserializePublicKey(publicKey)
      .then((key) => this.#suite.Seal(key, plaintext, binding))
      .catch(() => undefined);
    return sent && { enc: sent.encapsulatedSecret, ciphertext: sent.ciphertext };
  }

  /** `undefined` if it was not sealed to this key with this binding. */
  async open(
    secretKey: Uint8Array,
    binding: Binding,
    enc: Uint8Array,
    ciphertext: Uint8Array,
  ): Promise<Uint8Array | undefined> {
    const key = await this.#suite.DeserializePrivateKey(secretKey, true);
    return this.#suite.Open(key, enc, ciphertext, binding).catch(() => undefined);
  }

  /**
   * A fresh secret that only the owner of `publicKey` can make again, from `enc`: HPKE's Export, with an empty context.
   * `undefined` if that key is malformed or of small order.
   */
  async sendSecret(
    publicKey: Uint8Array,
    info: Uint8Array,
    length: number,
  ): Promise<{ enc: Uint8Array; secret: Uint8Array } | undefined> {
    const sent = await this.#suite
      .DeserializePublicKey(publicKey)
      .then((key) => this.#suite.SendExport(key, NO_BYTES, length, { info }))
      .catch(() => undefined);
    return sent && { enc: sent.encapsulatedSecret, secret: sent.exportedSecret };
  }

  /** `undefined` if `enc` is malformed or of small order. */
  async receiveSecret(
    secretKey: Uint8Array,
    info: Uint8Array,
    enc: Uint8Array,
    length: number,
  ): Promise<Uint8Array | undefined> {
    const key = await this.#suite.DeserializePrivateKey(secretKey, true);
    return this.#suite.ReceiveExport(key, enc, NO_BYTES, length, { info }).catch(() => undefined);
  }
}

export const hpkeX25519 = new Hpke(KEM_DHKEM_X25519_HKDF_SHA256);
