// The direct path's secrets: the addresses that the relay must not see, and the proof that admits a peer.

import * as v from 'valibot';
import { concat, fromHex, toHex, u8 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import { equal, KEY_SIZE } from '../../crypto/primitives.js';
import type { Connection } from '../connection.js';
import { PkError } from '../errors.js';
import { bytes, hex, type Shape } from '../extended/json.js';
import { derive } from '../extended/labels.js';
import { TOKEN_SIZE } from '../extended/messages.js';
import type { Reader } from '../reader.js';
import { boxJson, unboxJson, type Random } from './box.js';
import { PLACE } from './manifest.js';

const CARD = {
  port: v.optional(PLACE.port),
  hosts: v.optional(PLACE.hosts),
  token: hex(TOKEN_SIZE),
  secret: v.optional(bytes(KEY_SIZE)),
};

export type DirectAddresses = Shape<typeof PLACE>;

/**
 * What a puller tells the pusher of itself: its addresses if it would take the direct path, the token that it is
 * known by there, and the secret of their notes if it can resume.
 */
export type Card = Shape<typeof CARD>;

export type ResumingCard = Card & { secret: Uint8Array };

/** Every card is then of one size. */
const CARD_PADDING = 512;

/** Whose stream a card is for. */
export interface StreamScope {
  keys: Keyring;
  channel: string;
  cid: Uint8Array;
}

const cardKey = ({ keys, channel, cid }: StreamScope): Uint8Array =>
  derive(keys.encryptSk, 'direct card', fromHex(channel), cid);

export const sealCard = (subject: StreamScope, card: Card, random: Random): Uint8Array =>
  boxJson(cardKey(subject), card, CARD_PADDING, random);

export const openCard = (subject: StreamScope, sealed: Uint8Array): Card | undefined =>
  unboxJson(cardKey(subject), sealed, CARD);

const NONCE_SIZE = 16;
const MAC_SIZE = 32;

export interface Meeting {
  connection: Connection;
  reader: Reader;
  /** Of this one stream. */
  key: Uint8Array;
  role: 'pusher' | 'puller';
  random: Random;
}

/** `dialler` is in each MAC, so that no message can be reflected. */
function mac({ key }: Meeting, step: number, dialler: Meeting['role'], ...fields: Uint8Array[]): Uint8Array {
  return derive(key, 'direct proof', u8(step), u8(Number(dialler === 'pusher')), ...fields);
}

async function expect({ reader }: Meeting, expected: Uint8Array): Promise<void> {
  if (!equal(await reader.exactly(MAC_SIZE), expected))
    throw new PkError('unverified', 'the peer has no key of this stream');
}

/** `token` is the puller's, whichever end that is. */
export async function introduce(meeting: Meeting, token: string): Promise<void> {
  const { connection, reader, role, random } = meeting;
  const opening = concat([fromHex(token), random(NONCE_SIZE)]);
  await connection.write([opening, mac(meeting, 1, role, opening)]);
  const nonce = await reader.own(NONCE_SIZE);
  await expect(meeting, mac(meeting, 2, role, opening, nonce));
  await connection.write([mac(meeting, 3, role, opening, nonce)]);
}

/** Returns the token. It writes nothing before the dialler has shown the key and a token that `isKnown`. */
export async function answer(meeting: Meeting, isKnown: (token: string) => boolean): Promise<string> {
  const { connection, reader, role, random } = meeting;
  const dialler = role === 'pusher' ? 'puller' : 'pusher';
  const opening = await reader.own(TOKEN_SIZE + NONCE_SIZE);
  await expect(meeting, mac(meeting, 1, dialler, opening));
  const token = toHex(opening.subarray(0, TOKEN_SIZE));
  if (!isKnown(token)) throw new PkError('denied', 'the relay did not accept that puller');
  const nonce = random(NONCE_SIZE);
  await connection.write([nonce, mac(meeting, 2, dialler, opening, nonce)]);
  await expect(meeting, mac(meeting, 3, dialler, opening, nonce));
  return token;
}
