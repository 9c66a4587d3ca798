// The data folder: its file names, and the record at the end of a clip's file. See docs/relay.md.
import * as v from 'valibot';
import { concat, KiB, readUint, u32 } from '../../crypto/bytes.js';
import { equal, sha256 } from '../../crypto/primitives.js';
import { bytes, checkFields, decodeObject, encodeJson, flag, integer } from '../../protocol/extended/json.js';
import { channel, DEFAULT_CHANNEL, head, manifest, MAX_KEEP } from '../../protocol/extended/messages.js';
import type { ClipPosition, ClipRecord, Tombstone } from './storage.js';

export const STORE_FORMAT = 1;
/** The same files, once a group's keys have changed. A relay that would admit a retired Psk refuses this number. */
export const CHANGED_KEYS_FORMAT = 2;

const RECORD = {
  channel,
  head,
  length: integer(),
  time: integer(),
  storedAt: integer(),
  expires: v.optional(integer()),
  once: flag,
  automatic: flag,
  epoch: v.optional(integer()),
  signPk: v.optional(bytes(32)),
  manifest: v.optional(manifest),
};

const CHECKSUM_SIZE = 32;
const FOOTER_SIZE = CHECKSUM_SIZE + 4;
export const MAX_TRAILER = 16 * KiB;

export function encodeTrailer(channel: string, record: ClipRecord): Uint8Array {
  const json = encodeJson({ channel, ...record });
  return concat([json, sha256(json), u32(json.length)]);
}

/** `tail` is the end of a file of `fileSize` bytes. Returns `undefined` unless it is a sound record for `channel`. */
export function decodeTrailer(tail: Uint8Array, fileSize: number, channel: string): ClipRecord | undefined {
  const json = tail.subarray(-FOOTER_SIZE - readUint(tail.subarray(-4)), -FOOTER_SIZE);
  if (!equal(sha256(json), tail.subarray(-FOOTER_SIZE, -4))) return undefined;
  try {
    const { channel: recorded, ...record } = checkFields(RECORD, decodeObject(json, 'a record'), 'a record');
    return recorded === channel && record.length + json.length + FOOTER_SIZE === fileSize
      ? record
      : undefined;
  } catch {
    return undefined;
  }
}

const placeName = ({ channel, sequence, keep }: ClipPosition): string =>
  `${channel || 'default'}.${sequence}.${keep}`;

export const clipName = (place: ClipPosition): string => `${placeName(place)}.clip`;
export const draftName = (id: string, resumable: boolean): string =>
  `${id}.${resumable ? 'upload' : 'partial'}`;

export function tombstoneName({ taken, reason, ...place }: Omit<Tombstone, 'time'>): string {
  return `${placeName(place)}.${taken ? `${taken.upload}.${taken.claim}.` : ''}${reason}`;
}

export type ParsedName =
  | { kind: 'clip'; place: ClipPosition }
  | { kind: 'tombstone'; tombstone: Omit<Tombstone, 'time'> }
  | { kind: 'draft'; id: string; resumable: boolean };

const PLACED =
  /^(default|[\da-f]{64})\.([1-9]\d{0,14})\.([1-9]\d{0,3})\.(?:([\da-f]{32})\.([\da-f]{32})\.)?(clip|empty|expired)$/;

/** Any other name is not the store's, and is left alone. */
export function parseName(name: string): ParsedName | undefined {
  const [, id, draft] = /^([\da-f]{32})\.(upload|partial)$/.exec(name) ?? [];
  if (id) return { kind: 'draft', id, resumable: draft === 'upload' };
  const [, channel, sequence, keep, upload, claim, ending] = PLACED.exec(name) ?? [];
  if (!channel || Number(keep) > MAX_KEEP) return undefined;
  const place = {
    channel: channel === 'default' ? DEFAULT_CHANNEL : channel,
    sequence: Number(sequence),
    keep: Number(keep),
  };
  const taken = upload && claim ? { upload, claim } : undefined;
  if (ending === 'empty' || ending === 'expired')
    return { kind: 'tombstone', tombstone: { ...place, reason: ending, taken } };
  return taken ? undefined : { kind: 'clip', place };
}
