// Small secrets under a key that serves more than once.
import type * as v from 'valibot';
import { concat } from '../../crypto/bytes.js';
import { aeadOpen, aeadSeal } from '../../crypto/primitives.js';
import { extended, NONCE_SIZE } from '../../crypto/xchacha.js';
import { checkFields, decodeObject, encodeJson, type Shape } from '../extended/json.js';

export type Random = (length: number) => Uint8Array;

export function box(key: Uint8Array, plaintext: Uint8Array, random: Random): Uint8Array {
  const nonce = random(NONCE_SIZE);
  return concat([nonce, aeadSeal(extended(key, nonce), plaintext)]);
}

export function unbox(key: Uint8Array, boxed: Uint8Array): Uint8Array | undefined {
  if (boxed.length < NONCE_SIZE) return undefined;
  return aeadOpen(extended(key, boxed.subarray(0, NONCE_SIZE)), boxed.subarray(NONCE_SIZE));
}

/** Spaces fill it up to a multiple of `padding`, so that its length says little. */
export function boxJson(key: Uint8Array, value: object, padding: number, random: Random): Uint8Array {
  const json = encodeJson(value);
  const padded = new Uint8Array(Math.ceil(json.length / padding) * padding).fill(0x20);
  padded.set(json);
  return box(key, padded, random);
}

export function unboxJson<Entries extends v.ObjectEntries>(
  key: Uint8Array,
  boxed: Uint8Array,
  entries: Entries,
): Shape<Entries> | undefined {
  const json = unbox(key, boxed);
  try {
    return json && checkFields(entries, decodeObject(json, 'a box'), 'a box');
  } catch {
    return undefined;
  }
}
