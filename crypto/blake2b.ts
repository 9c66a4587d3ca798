import { blake2b as nobleBlake2b } from '@noble/hashes/blake2.js';
import { utf8 } from './bytes.js';

export interface Blake2bParameters {
  personal: string;
  key?: Uint8Array;
  salt?: Uint8Array;
  size?: number;
}

/** Salts and personalisations are zero-padded to 16 bytes. */
export function padParameter(bytes: Uint8Array): Uint8Array {
  const padded = new Uint8Array(16);
  padded.set(bytes);
  return padded;
}

/** For short inputs: this one is plain JavaScript. Bulk data goes through `blake2b-bulk.ts`. */
export function blake2b(
  { personal, key, salt, size = 32 }: Blake2bParameters,
  parts: readonly Uint8Array[],
): Uint8Array {
  const hash = nobleBlake2b.create({
    dkLen: size,
    key,
    salt: salt && padParameter(salt),
    personalization: padParameter(utf8(personal)),
  });
  for (const part of parts) hash.update(part);
  return hash.digest();
}
