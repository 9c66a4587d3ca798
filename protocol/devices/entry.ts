// One entry of a roster, as it is signed, sent and stored.
import * as v from 'valibot';
import { concat, KiB, toHex } from '../../crypto/bytes.js';
import { equal, sha256, SIGNATURE_SIZE, verifyingKey, type SigningKey } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import { bytes, checkFields, decodeObject, encodeJson, flag, integer, type Shape } from '../extended/json.js';
import { labelled, statement } from '../extended/labels.js';
import { ALLOWS, channel } from '../extended/messages.js';
import { readHybridFields, withHybridFields, type HybridFields } from './hybrid.js';

export const ROSTER_VERSION = 1;
export const MAX_ENTRY_SIZE = 72 * KiB;
export const MAX_DEVICES = 256;
/** The channels that one limited device may have. */
export const MAX_ONLY = 16;

/** The earlier keys in one change. */
export const MAX_HISTORY = 64;

const key = bytes(32);
const sealedKeys = bytes(0, 112);
const most = <Item extends v.GenericSchema>(
  item: Item,
  length: number,
): v.GenericSchema<unknown, v.InferOutput<Item>[]> =>
  v.pipe(v.array(item), v.minLength(1), v.maxLength(length));

const PLACE = {
  version: integer(),
  index: integer(),
  previous: key,
  time: integer(0, 8.64e15),
  by: integer(),
};
const DEVICE = { signKey: key, boxKey: key, label: bytes(1, 5 * KiB) };
const KINDS = {
  found: { ...DEVICE, relay: key },
  add: {
    ...DEVICE,
    allow: v.picklist(ALLOWS),
    only: v.optional(most(channel, MAX_ONLY)),
    full: flag,
    keys: v.optional(sealedKeys),
  },
  leave: {},
  change: {
    signPk: key,
    commitment: key,
    stay: most(v.object({ device: integer(), keys: sealedKeys }), MAX_DEVICES),
    history: bytes(1, 40 + 36 * MAX_HISTORY),
    revoked: v.optional(integer()),
  },
};

type Kind = keyof typeof KINDS;

/** What an entry does. */
export type Action<Which extends Kind = Kind> = {
  [Each in Which]: { kind: Each } & Shape<(typeof KINDS)[Each]> & HybridFields;
}[Which];
export type Body = Action & Shape<typeof PLACE>;

const NO_SIGNATURE = new Uint8Array(SIGNATURE_SIZE);

export function signEntry(
  group: Uint8Array,
  body: Body,
  device: SigningKey,
  groupKey?: SigningKey,
): Uint8Array {
  const json = encodeJson(withHybridFields(body));
  const countersignature = groupKey?.sign(statement('roster keys', group, json)) ?? NO_SIGNATURE;
  return concat([device.sign(statement('roster entry', group, json)), countersignature, json]);
}

/** Nothing in it may be believed before `isSigned`. */
export function bodyOf(entry: Uint8Array): Body {
  const what = 'an entry of the roster';
  const value = decodeObject(entry.subarray(2 * SIGNATURE_SIZE), what);
  const { version, kind } = value;
  if (version !== ROSTER_VERSION || typeof kind !== 'string' || !Object.hasOwn(KINDS, kind))
    throw new PkError('unsupported', `${what} is of a kind that only a newer pk knows`);
  const body = { ...checkFields({ ...PLACE, ...KINDS[kind as Kind] }, value, what), kind } as Body;
  // No limit refuses a removal, so its size must follow from what it does.
  const room =
    body.kind === 'change' ? 6 * KiB + 260 * body.stay.length : body.kind === 'leave' ? KiB / 2 : 12 * KiB;
  if (entry.length > room) throw new PkError('limit', `${what} is too large`);
  return { ...body, ...readHybridFields(value) };
}

/** It leaves the signatures out, since whoever has a key can make many for one body. */
export function headOf(group: Uint8Array, entry: Uint8Array): Uint8Array {
  return sha256(labelled('roster head', [group, entry.subarray(2 * SIGNATURE_SIZE)]));
}

export function isSigned(
  group: Uint8Array,
  entry: Uint8Array,
  deviceKey: Uint8Array,
  groupKey?: Uint8Array,
): boolean {
  const json = entry.subarray(2 * SIGNATURE_SIZE);
  const countersignature = entry.subarray(SIGNATURE_SIZE, 2 * SIGNATURE_SIZE);
  return (
    verifyingKey(deviceKey).verify(
      statement('roster entry', group, json),
      entry.subarray(0, SIGNATURE_SIZE),
    ) &&
    (groupKey
      ? verifyingKey(groupKey).verify(statement('roster keys', group, json), countersignature)
      : equal(countersignature, NO_SIGNATURE))
  );
}

/** For people to compare: 80 bits of a device's or a relay's key, in groups of four digits. */
export function fingerprintOf(publicKey: Uint8Array): string {
  return toHex(sha256(labelled('fingerprint', [publicKey])).subarray(0, 10)).replace(/.{4}(?!$)/g, '$&-');
}
