// What a relay and a link's holder both know: the way in, the link's channel, and how a link ends.
import { concat, toHex, u8, utf8 } from '../../crypto/bytes.js';
import { KEY_ID_SIZE } from '../../crypto/keys.js';
import { sha256 } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import { derive, labelled } from '../extended/labels.js';
import { LINK_ID_SIZE, type Ending } from '../extended/messages.js';

export const LINK_OPCODE = 0x4b; // K
export const LINK_VERSION = 1;
export const PROOF_SIZE = 32;

/** For one group: those that have not ended, and as many again that have. */
export const MAX_LINKS = 1000;

/** The relay's one-byte answers, to the hello and to the proof. */
export const LinkAnswer = { wrong: 0, accepted: 1, tooMany: 2, unsupported: 3, off: 4 } as const;

export const linkRequest = (id: Uint8Array): Uint8Array => concat([u8(LINK_OPCODE), u8(LINK_VERSION), id]);

export function linkId(door: Uint8Array, signPk: Uint8Array): Uint8Array {
  return sha256(labelled('link id', [door, signPk])).subarray(0, LINK_ID_SIZE);
}

export function linkKeyId(signPk: Uint8Array): Uint8Array {
  return sha256(labelled('link key', [signPk])).subarray(0, KEY_ID_SIZE);
}

export const proofOf = (gate: Uint8Array, h1: Uint8Array): Uint8Array => derive(gate, 'link proof', h1);

const CHANNEL_PREFIX = toHex(utf8('pk/1 link clips\0'));

/** Both are in hex. */
export const channelOfLink = (id: string): string => CHANNEL_PREFIX + id;

/** `undefined` for an ordinary channel. */
export function linkOfChannel(channel: string): string | undefined {
  return channel.startsWith(CHANNEL_PREFIX) ? channel.slice(CHANNEL_PREFIX.length) : undefined;
}

const ENDINGS: Record<Ending, string> = {
  expired: 'the link has expired',
  spent: 'the link could be used once, and it has been',
  deleted: 'the link was deleted by its group',
  'cut-off': "the link was cut off when its group's keys were changed",
};

export const endedAs = (ending: Ending): PkError =>
  new PkError(ending, ENDINGS[ending], { reason: ending === 'expired' ? 'link-expired' : undefined });
