import { toHex } from '../../crypto/bytes.js';
import { hasCode } from '../../protocol/errors.js';
import { ALLOWS, DEFAULT_CHANNEL, type Allow } from '../../protocol/extended/messages.js';
import type { AccessEntry } from '../../server/admission/access.js';
import type { AccessConfig, Config } from './config.js';
import { configError, decodeKey, isUnset, MAX_NAME } from './values.js';

const MAX_ENTRIES = 4096;

export function parseAllow(text: string | undefined): Allow | undefined {
  return ALLOWS.find((allow) => allow === text?.trim().toLowerCase());
}

function channelId(text: string): string {
  const id = text.trim().toLowerCase();
  if (/^[\da-f]{64}$/.test(id)) return id;
  if (id === '' || id === 'default') return DEFAULT_CHANNEL;
  throw configError(
    'Channels holds ids, since a relay cannot know names. `pk grant NAME -only CHANNEL` prints them',
  );
}

function entryOf(
  { name, psk, signPk, allow: given, channels, links }: AccessConfig,
  index: number,
): AccessEntry {
  try {
    const allow = parseAllow(given);
    if (!name || name.length > MAX_NAME) throw configError(`Name must have 1 to ${MAX_NAME} characters`);
    if (!allow) throw configError('Allow must be "read", "write" or "read-write"');
    return {
      name,
      allow,
      psk: decodeKey(psk, 'Psk'),
      signPk: decodeKey(signPk, 'SignPk'),
      channels: channels?.map(channelId),
      links,
    };
  } catch (error) {
    throw hasCode(error, 'config') ? configError(`[[Access]] number ${index + 1}: ${error.message}`) : error;
  }
}

/** The top-level Psk is a read-write entry named "main". It may be left out if there are others. */
export function accessEntries({ psk, signPk, links = true, access = [] }: Config): AccessEntry[] {
  if (access.length > MAX_ENTRIES) throw configError(`it has over ${MAX_ENTRIES} [[Access]] entries`);
  const entries = access.map((entry, index) => entryOf({ ...entry, links: links && entry.links }, index));
  if (!isUnset(psk) || entries.length === 0) {
    entries.unshift({
      name: 'main',
      allow: 'read-write',
      links,
      psk: decodeKey(psk, 'Psk'),
      signPk: decodeKey(signPk, 'SignPk'),
    });
  }
  const holders = new Map<string, string>();
  for (const { name, psk: key } of entries) {
    const other = holders.get(toHex(key));
    if (other !== undefined)
      throw configError(
        `"${other}" and "${name}" have the same Psk. Rights follow from it, so each needs its own`,
      );
    holders.set(toHex(key), name);
  }
  return entries;
}
