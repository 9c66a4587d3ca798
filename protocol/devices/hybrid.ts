// What roster entries say about post-quantum keys. An older pk ignores these fields, so they never decide validity.
import { base64 } from '@scure/base';
import * as v from 'valibot';
import { toHex } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import type { Shape } from '../extended/json.js';

/** An X-Wing public key, and an X-Wing ciphertext. */
export const HYBRID_KEY_SIZE = 1216;
export const CAPSULE_SIZE = 1120;
const HASH_SIZE = 32;

/** How keys are sealed to a device: by X-Wing, by X25519 with a pre-shared key, or by X25519 alone. */
export const Way = { xWing: 'w', preShared: 'p', x25519: 'x' } as const;
export type Way = (typeof Way)[keyof typeof Way];

/** An epoch's keys, as they were sealed to one device. */
export interface Sealed {
  way: Way;
  keys: Uint8Array;
  /** Set if the entry itself holds it. */
  capsule?: Uint8Array;
}

const lenient = <Output>(
  schema: v.GenericSchema<string, Output>,
): v.GenericSchema<unknown, Output | undefined> => v.fallback(v.optional(schema), undefined);

const inBase64 = (size: number): v.GenericSchema<string, Uint8Array> =>
  v.pipe(
    v.string(),
    v.rawTransform(({ dataset, addIssue, NEVER }) => {
      try {
        const decoded = base64.decode(dataset.value);
        if (decoded.length === size) return decoded;
      } catch {
        // As for a wrong size.
      }
      addIssue();
      return NEVER;
    }),
  );

const FIELDS = {
  hybridKey: lenient(inBase64(HYBRID_KEY_SIZE)),
  capsule: lenient(inBase64(CAPSULE_SIZE)),
  ways: lenient(v.string()),
};

export type HybridFields = Partial<Shape<typeof FIELDS>>;

export const readHybridFields = (body: Record<string, unknown>): HybridFields =>
  v.parse(v.object(FIELDS), body);

/** Base64 and not hex, since these two are most of what counts against the roster's size. */
export function withHybridFields(body: HybridFields): object {
  const { hybridKey, capsule, ...rest } = { ...body };
  return {
    ...rest,
    hybridKey: hybridKey && base64.encode(hybridKey),
    capsule: capsule && base64.encode(capsule),
  };
}

export const wayOf = (letter: string | undefined): Way =>
  letter === Way.xWing || letter === Way.preShared ? letter : Way.x25519;

export const hashOfCapsule = (capsule: Uint8Array): Uint8Array => sha256(capsule);

/** An entry's `keys` start with HPKE's `enc`, or with its hash if that is a capsule. */
export const splitKeys = (keys: Uint8Array): [start: Uint8Array, ciphertext: Uint8Array] => [
  keys.subarray(0, HASH_SIZE),
  keys.subarray(HASH_SIZE),
];

/** Whether its capsule is kept beside the roster. */
export const needsCapsule = ({ way, keys, capsule }: Sealed): boolean =>
  way === Way.xWing && keys.length > 0 && !capsule;

/** Whether `capsules` are all and only those that a change commits to, in its order. */
export function areCapsulesOf(sealed: Iterable<Sealed>, capsules: Uint8Array[]): boolean {
  const wanted = [...sealed].filter(needsCapsule);
  return (
    wanted.map(({ keys }) => toHex(splitKeys(keys)[0])).join() ===
    capsules.map((capsule) => toHex(hashOfCapsule(capsule))).join()
  );
}

/** From capsules that were joined for storing. */
export const splitCapsules = (joined: Uint8Array): Uint8Array[] =>
  Array.from({ length: Math.floor(joined.length / CAPSULE_SIZE) }, (_, index) =>
    joined.subarray(index * CAPSULE_SIZE, (index + 1) * CAPSULE_SIZE),
  );
