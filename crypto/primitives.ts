// The only file that names a platform's cryptography. Everything here runs in OpenSSL.
import {
  type Cipher,
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  type Decipher,
  diffieHellman,
  type JsonWebKey,
  type KeyObject,
  randomFillSync,
  scryptSync,
  sign,
  timingSafeEqual,
  verify,
} from 'node:crypto';
import { clone, concat, fromHex, KiB, NO_BYTES, Scratch } from './bytes.js';
import { isOfSmallOrder } from './small-order.js';

export const KEY_SIZE = 32;
export const TAG_SIZE = 16;
export const SIGNATURE_SIZE = 64;

export interface Hash {
  update(bytes: Uint8Array): void;
  digest(): Uint8Array;
}

export interface SigningKey {
  readonly seed: Uint8Array;
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

export interface VerifyingKey {
  readonly bytes: Uint8Array;
  verify(message: Uint8Array, signature: Uint8Array): boolean;
}

/** An X25519 key. */
export interface ExchangeKey {
  readonly publicKey: Uint8Array;
  /** `undefined` if `peer` is of small order, so that the secret would be all zeros. */
  secretWith(peer: Uint8Array): Uint8Array | undefined;
}

/** Writes `input` XOR the next bytes of a key stream to the start of `output`. */
export type StreamCipher = (input: Uint8Array, output: Uint8Array) => void;

export function randomBytes(length: number): Uint8Array {
  return randomFillSync(new Uint8Array(length));
}

/** Constant-time in the contents. Lengths are public. */
export function equal(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}

export function sha256(bytes: Uint8Array): Uint8Array {
  return createHash('sha256').update(bytes).digest();
}

/** For a chunk. A browser's fast SHA-256 answers only later, so `bytes` is borrowed until then. */
export const sha256OfBulk: (bytes: Uint8Array) => Uint8Array | Promise<Uint8Array> = sha256;

export function hmacSha256(key: Uint8Array, message: Uint8Array): Uint8Array {
  return createHmac('sha256', key).update(message).digest();
}

export function createSha512(): Hash {
  return createHash('sha512');
}

export function scrypt(
  password: Uint8Array,
  length: number,
  cost: { N: number; r: number; p: number },
  salt?: Uint8Array,
): Uint8Array {
  return scryptSync(password, salt ?? NO_BYTES, length, { ...cost, maxmem: 256 * cost.N * cost.r });
}

// Node allocates the result of each `update`. A slice this small, freed at once, gets the same warm
// memory back every time. Left to the collector, results take 30 MiB more and run at half the speed.
const SLICE = 64 * KiB;

let closedPort: InstanceType<typeof MessageChannel>['port1'] | undefined;

/** Frees a buffer that nothing else uses. Node 20 lacks `ArrayBuffer.transfer`, but a port detaches what it is sent. */
function discard(bytes: Uint8Array): void {
  if (bytes.length < SLICE / 4 || bytes.length !== bytes.buffer.byteLength) return;
  if (!closedPort) (closedPort = new MessageChannel().port1).close();
  closedPort.postMessage(null, [bytes.buffer as ArrayBuffer]);
}

function transform(cipher: Cipher | Decipher, input: Uint8Array, output: Uint8Array): void {
  for (let offset = 0; offset < input.length; offset += SLICE) {
    const result = cipher.update(input.subarray(offset, offset + SLICE));
    output.set(result, offset);
    discard(result);
  }
}

/** RFC 8439 ChaCha20 with a 12-byte nonce, from block 0. */
export function chacha20(key: Uint8Array, nonce: Uint8Array): StreamCipher {
  // OpenSSL takes the block counter as the first four bytes of its IV.
  const cipher = createCipheriv('chacha20', key, concat([new Uint8Array(4), nonce]));
  return (input, output) => {
    transform(cipher, input, output);
  };
}

export interface AeadInput {
  key: Uint8Array;
  /** 12 bytes. It must never repeat under one key. */
  nonce: Uint8Array;
  associated?: Uint8Array;
}

/** RFC 8439 ChaCha20-Poly1305. `output`, if given, is exactly `TAG_SIZE` longer than `plaintext`. */
export function aeadSeal(
  { key, nonce, associated }: AeadInput,
  plaintext: Uint8Array,
  output: Uint8Array = new Uint8Array(plaintext.length + TAG_SIZE),
): Uint8Array {
  const cipher = createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: TAG_SIZE });
  if (associated) cipher.setAAD(associated, { plaintextLength: plaintext.length });
  transform(cipher, plaintext, output);
  cipher.final();
  output.set(cipher.getAuthTag(), plaintext.length);
  return output;
}

/** Returns the plaintext, which is in `scratch`, or `undefined` if `sealed` is not authentic. */
export function aeadOpen(
  { key, nonce, associated }: AeadInput,
  sealed: Uint8Array,
  scratch = new Scratch(),
): Uint8Array | undefined {
  const length = sealed.length - TAG_SIZE;
  if (length < 0) return undefined;
  const cipher = createDecipheriv('chacha20-poly1305', key, nonce, { authTagLength: TAG_SIZE });
  if (associated) cipher.setAAD(associated, { plaintextLength: length });
  cipher.setAuthTag(sealed.subarray(length));
  const plaintext = scratch.take(length);
  transform(cipher, sealed.subarray(0, length), plaintext);
  try {
    cipher.final();
  } catch {
    return undefined;
  }
  return plaintext;
}

const base64url = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64url');
// RFC 8410: the DER that precedes a raw secret key.
const PKCS8_PREFIXES = {
  Ed25519: '302e020100300506032b657004220420',
  X25519: '302e020100300506032b656e04220420',
};

type Curve = keyof typeof PKCS8_PREFIXES;

const jwk = (crv: Curve, publicKey: Uint8Array): JsonWebKey => ({ kty: 'OKP', crv, x: base64url(publicKey) });

const importPublic = (curve: Curve, bytes: Uint8Array): KeyObject =>
  createPublicKey({ key: jwk(curve, bytes), format: 'jwk' });

function importSecret(
  curve: Curve,
  secret: Uint8Array,
  publicKey: Uint8Array = new Uint8Array(KEY_SIZE),
): KeyObject {
  try {
    // OpenSSL takes a millisecond to set up its DER decoder, and none for a JWK, which must name a public key.
    return createPrivateKey({ key: { ...jwk(curve, publicKey), d: base64url(secret) }, format: 'jwk' });
  } catch {
    // Some versions refuse a public key that is not the secret's.
    return createPrivateKey({
      key: Buffer.concat([fromHex(PKCS8_PREFIXES[curve]), secret]),
      format: 'der',
      type: 'pkcs8',
    });
  }
}

const publicKeyOf = (key: KeyObject): Uint8Array =>
  clone(Buffer.from(key.export({ format: 'jwk' }).x ?? '', 'base64url'));

/** `expected` only makes it faster: the result's `publicKey` is always the seed's own. */
export function signingKey(seed: Uint8Array, expected?: Uint8Array): SigningKey {
  const key = importSecret('Ed25519', seed, expected);
  return { seed: clone(seed), publicKey: publicKeyOf(key), sign: (message) => sign(null, message, key) };
}

export function verifyingKey(given: Uint8Array): VerifyingKey {
  const bytes = clone(given);
  const key = importPublic('Ed25519', bytes);
  return {
    bytes,
    verify: (message, signature) =>
      !isOfSmallOrder(bytes) && !isOfSmallOrder(signature) && verify(null, message, key, signature),
  };
}

export function exchangeKey(secret: Uint8Array): ExchangeKey {
  const privateKey = importSecret('X25519', secret);
  return {
    publicKey: publicKeyOf(privateKey),
    secretWith(peer) {
      try {
        return diffieHellman({ privateKey, publicKey: importPublic('X25519', peer) });
      } catch {
        return undefined;
      }
    },
  };
}
