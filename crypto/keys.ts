import { blake2b } from './blake2b.js';
import { clone, utf8 } from './bytes.js';
import {
  KEY_SIZE,
  randomBytes,
  scrypt,
  signingKey,
  type SigningKey,
  type VerifyingKey,
} from './primitives.js';

export const KEY_ID_SIZE = 8;

/** The four keys that a group of machines shares. A relay needs only `psk` and `signPk`. */
export interface Keys {
  psk: Uint8Array;
  signPk: Uint8Array;
  signSk: Uint8Array;
  encryptSk: Uint8Array;
}

/** The keys that content is under, checked and ready for use. Without `signer`, they can only open. */
export interface Keyring {
  verifier: VerifyingKey;
  signer?: SigningKey;
  encryptSk: Uint8Array;
  keyId: Uint8Array;
  /** Set once a group's keys have changed. */
  epoch?: number;
}

/** The keys of a configuration file, which are a group's first. */
export interface GroupKeys extends Keyring {
  psk: Uint8Array;
}

function keysFromSeed(seed: Uint8Array): Keys {
  const part = (index: number): Uint8Array => clone(seed.subarray(index * KEY_SIZE, (index + 1) * KEY_SIZE));
  return { psk: part(0), encryptSk: part(1), signSk: part(2), signPk: signingKey(part(2)).publicKey };
}

/** Makes a fresh set of keys. */
export function generateKeys(): Keys {
  return keysFromSeed(randomBytes(3 * KEY_SIZE));
}

/** Trims as Go does. `String.prototype.trim` would keep U+0085 and drop U+FEFF. */
export function trimPassword(password: string): string {
  const characters = Array.from(password);
  const isText = (character: string): boolean => !/\p{White_Space}/u.test(character);
  return characters.slice(characters.findIndex(isText), characters.findLastIndex(isText) + 1).join('');
}

/** piknik's derivation. It has no salt, so the password alone must be beyond guessing. */
export function keysFromPassword(password: string): Keys {
  return keysFromSeed(scrypt(utf8(trimPassword(password)), 3 * KEY_SIZE, { N: 16384, r: 12, p: 1 }));
}

/** `explicit` is `EncryptSkID`, where 0 means unset. */
export function keyId(encryptSk: Uint8Array, explicit = 0n): Uint8Array {
  const id =
    explicit > 0n ? new Uint8Array(KEY_ID_SIZE) : blake2b({ personal: 'PK', size: KEY_ID_SIZE }, [encryptSk]);
  const view = new DataView(id.buffer, id.byteOffset);
  view.setBigUint64(0, explicit || BigInt.asUintN(63, view.getBigUint64(0, true)), true);
  return id;
}
