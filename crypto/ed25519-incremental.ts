// Ed25519 (RFC 8032) over a message too large for memory: noble's group arithmetic around
// OpenSSL's incremental SHA-512. The signatures equal OpenSSL's byte for byte.
import { Point } from '@noble/ed25519';
import { concat, fromHex, toHex } from './bytes.js';
import { createSha512, equal, type Hash, type SigningKey } from './primitives.js';
import { isOfSmallOrder } from './small-order.js';

const ORDER = Point.CURVE().n;

const toInteger = (bytes: Uint8Array): bigint => BigInt(`0x${toHex(Uint8Array.from(bytes).reverse())}`);
const toScalar = (hash: Hash): bigint => toInteger(hash.digest()) % ORDER;
const scalarBytes = (scalar: bigint): Uint8Array => fromHex(scalar.toString(16).padStart(64, '0')).reverse();

function hashStartingWith(...parts: Uint8Array[]): Hash {
  const hash = createSha512();
  for (const part of parts) hash.update(part);
  return hash;
}

/** Takes the message in pieces, then gives a result. */
export interface Pass<Result> {
  update(bytes: Uint8Array): void;
  finish(): Result;
}

/**
 * Section 5.1.6. The first pass derives the nonce, and its `finish` starts the second, which signs.
 * Each pass finishes once. Hazard: two signatures with one nonce reveal the key, so the
 * second pass must see the bytes that the first saw.
 */
export function startSigning(key: SigningKey): Pass<Pass<Uint8Array>> {
  const expanded = hashStartingWith(key.seed).digest();
  // Section 5.1.5: clear the low three bits and bit 255, set bit 254.
  const secret = (toInteger(expanded.subarray(0, 32)) & ((1n << 254n) - 8n)) | (1n << 254n);
  const nonceHash = hashStartingWith(expanded.subarray(32));
  return {
    update: (bytes) => {
      nonceHash.update(bytes);
    },
    finish() {
      const nonce = toScalar(nonceHash);
      const commitment = Point.BASE.multiply(nonce).toBytes();
      const challengeHash = hashStartingWith(commitment, key.publicKey);
      return {
        update: (bytes) => {
          challengeHash.update(bytes);
        },
        finish: () => concat([commitment, scalarBytes((nonce + toScalar(challengeHash) * secret) % ORDER)]),
      };
    },
  };
}

/** Section 5.1.7, as `verifyingKey` verifies: no cofactor, a canonical S and R, and no key or R of small order. */
export function startVerifying(publicKey: Uint8Array, signature: Uint8Array): Pass<boolean> {
  const commitment = Uint8Array.from(signature.subarray(0, 32));

  const challengeHash = hashStartingWith(commitment, publicKey);
  return {
    update: (bytes) => {
      challengeHash.update(bytes);
    },
    finish() {
      const signer = decodePoint(publicKey);
      if (!signer || signature.length !== 64 || isOfSmallOrder(publicKey) || isOfSmallOrder(commitment))
        return false;
      const response = toInteger(signature.subarray(32));
      if (response >= ORDER) return false;
      const expected = Point.BASE.multiplyUnsafe(response).subtract(
        signer.multiplyUnsafe(toScalar(challengeHash)),
      );
      return equal(expected.toBytes(), commitment);
    },
  };
}

function decodePoint(bytes: Uint8Array): Point | undefined {
  try {
    return Point.fromBytes(bytes, true);
  } catch {
    return undefined;
  }
}
