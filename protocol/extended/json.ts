// The JSON of messages, manifests and stored records: bytes as hex, and every field checked.
import * as v from 'valibot';
import { fromHex, toHex, utf8 } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';

type Field<Output> = v.GenericSchema<unknown, Output>;

export const integer = (least = 0, most = Number.MAX_SAFE_INTEGER): Field<number> =>
  v.pipe(v.number(), v.safeInteger(), v.minValue(least), v.maxValue(most));

export const text = (most: number): Field<string> => v.pipe(v.string(), v.maxLength(most));

/** Lower-case hex of `least` to `most` bytes. */
export const hex = (least: number, most = least): Field<string> =>
  v.pipe(v.string(), v.minLength(2 * least), v.maxLength(2 * most), v.regex(/^(?:[\da-f]{2})*$/));

export const bytes = (least: number, most = least): Field<Uint8Array> =>
  v.pipe(hex(least, most), v.transform(fromHex));

export const flag = v.optional(v.boolean());

const decoder = new TextDecoder('utf-8', { fatal: true });

export function encodeJson(value: object): Uint8Array {
  // The holder is consulted because a Buffer has turned itself into an array by the time of the call.
  function replace(this: Record<string, unknown>, name: string, converted: unknown): unknown {
    const original = this[name];
    return original instanceof Uint8Array ? toHex(original) : converted;
  }
  return utf8(JSON.stringify(value, replace));
}

const malformed = (what: string): PkError => new PkError('protocol', `${what} is malformed`);

export function decodeObject(encoded: Uint8Array, what: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(decoder.decode(encoded));
  } catch {
    throw malformed(what);
  }
  if (typeof value !== 'object' || value === null) throw malformed(what);
  return value as Record<string, unknown>;
}

export type Shape<Entries extends v.ObjectEntries> = v.InferOutput<v.ObjectSchema<Entries, undefined>>;

/** Keeps the known fields and drops the rest, unless the sender marked one of those as critical. */
export function checkFields<Entries extends v.ObjectEntries>(
  entries: Entries,
  value: Record<string, unknown>,
  what: string,
): Shape<Entries> {
  const { critical = [] } = value;
  if (!Array.isArray(critical)) throw malformed(what);
  if (!critical.every((name) => typeof name === 'string' && Object.hasOwn(entries, name))) {
    throw new PkError('unsupported', `${what} uses a feature of a newer pk`);
  }
  const result = v.safeParse(v.object(entries), value, { abortEarly: true });
  if (!result.success) throw malformed(what);
  return result.output;
}
