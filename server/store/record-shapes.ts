// A record as it is stored: its shape and its checksum. Damage is then found when it is read, and not when it is used.
import * as v from 'valibot';
import { toHex, utf8 } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { MAX_DEVICES, MAX_ENTRY_SIZE } from '../../protocol/devices/entry.js';
import { CAPSULE_SIZE } from '../../protocol/devices/hybrid.js';
import { flag, hex, integer } from '../../protocol/extended/json.js';
import { ENDINGS, MAX_NOTE } from '../../protocol/extended/messages.js';
import { LAST_TIME } from '../../protocol/units.js';

const maybe = v.optional;
const key = hex(32);
const time = integer(0, LAST_TIME);

/** What a link keeps from its making. */
const LINK_TERMS = {
  version: v.literal(1),
  group: key,
  epoch: integer(),
  maker: maybe(integer()),
  door: key,
  gate: key,
  note: hex(1, MAX_NOTE),
  created: time,
  ttl: integer(1, LAST_TIME),
  signPk: maybe(key),
  once: flag,
  password: flag,
  maxBytes: maybe(integer(1)),
};

/** Strict, so that a damaged name is not taken for an absent field. */
const LINK = v.strictObject({
  ...LINK_TERMS,
  expires: time,
  size: maybe(integer(0, 2 ** 52)),
  uses: integer(0, 2 ** 52),
  lastUse: maybe(v.string()),
  words: maybe(hex(1, MAX_NOTE)),
  isFetched: flag,
  wrongPasswords: maybe(v.array(time)),
  ended: maybe(v.object({ as: v.picklist(ENDINGS), time })),
  isCleared: flag,
});

const ROSTER_ENTRY = v.object({ entry: hex(1, MAX_ENTRY_SIZE), retired: maybe(v.array(key)) });
const ROSTER_END = v.object({ version: v.literal(1), length: integer(1), head: key, retired: v.array(key) });
const CAPSULES = v.object({
  version: v.literal(1),
  index: integer(),
  capsules: hex(1, MAX_DEVICES * CAPSULE_SIZE),
});

/** Any other kind is a newer pk's, or is checked by its reader. */
function shapeOf(name: string): v.GenericSchema {
  if (name.startsWith('link.')) return v.union([LINK, v.object({ version: integer(2) })]);
  if (name.startsWith('roster.')) return name.endsWith('.end') ? ROSTER_END : ROSTER_ENTRY;
  if (name.startsWith('capsules.')) return CAPSULES;
  if (name.startsWith('visit.')) return v.object({ time, epoch: integer(), signature: hex(64) });
  return name === 'relay-key' ? v.object({ seed: key }) : v.object({});
}

/** pk 0.1 keeps the checksum as it is when it changes a link, so that of a link covers only the terms. */
function checksumOf(name: string, value: object): string {
  const fields = Object.entries(value).filter(
    ([field]) => !name.startsWith('link.') || Object.hasOwn(LINK_TERMS, field),
  );
  return toHex(sha256(utf8(name + JSON.stringify(Object.fromEntries(fields)))).subarray(0, 8));
}

export const withChecksum = (name: string, value: object): object => ({
  ...value,
  checksum: checksumOf(name, value),
});

/** The record without its checksum, or `undefined` if it is damaged. One that pk 0.1 wrote has no checksum. */
export function soundRecord(name: string, stored: unknown): object | undefined {
  if (typeof stored !== 'object' || stored === null || Array.isArray(stored)) return undefined;
  const { checksum, ...value } = stored as { checksum?: unknown };
  const isIntact = checksum === undefined || checksum === checksumOf(name, value);
  return isIntact && v.is(shapeOf(name), value) ? value : undefined;
}
