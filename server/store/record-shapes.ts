// What each kind of record must look like, so that a damaged file is found when it is read, and not when it is used.
import * as v from 'valibot';
import { flag, hex, integer } from '../../protocol/extended/json.js';
import { ENDINGS, MAX_NOTE } from '../../protocol/extended/messages.js';
import { LAST_TIME } from '../../protocol/units.js';

const maybe = v.optional;
const key = hex(32);
const time = integer(0, LAST_TIME);

const LINK = v.object({
  version: v.literal(1),
  group: key,
  epoch: integer(),
  maker: maybe(integer()),
  door: key,
  gate: key,
  note: hex(1, MAX_NOTE),
  created: time,
  ttl: integer(1, LAST_TIME),
  expires: time,
  signPk: maybe(key),
  once: flag,
  password: flag,
  size: maybe(integer(0, 2 ** 52)),
  maxBytes: maybe(integer(1)),
  uses: integer(0, 2 ** 52),
  lastUse: maybe(v.string()),
  wrongPasswords: maybe(v.array(time)),
  ended: maybe(v.object({ as: v.picklist(ENDINGS), time })),
  isCleared: flag,
});

/** By the first part of the key. */
const SHAPES = new Map<string, v.GenericSchema>([
  ['link', v.union([LINK, v.object({ version: integer(2) })])],
  // The roster checks the entry. What that retired must hold even if it is damaged.
  ['roster', v.object({ retired: maybe(v.array(v.string())) })],
  ['visit', v.object({ time, epoch: integer(), signature: hex(64) })],
  ['relay-key', v.object({ seed: key })],
]);

/** Any other kind is a newer pk's, or is checked by its reader. */
export function isSound(name: string, value: unknown): boolean {
  return v.is(SHAPES.get(name.split('.')[0] ?? '') ?? v.unknown(), value);
}
