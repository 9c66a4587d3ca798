// What a relay sees of a pairing: a request from a stranger, and five small messages that it passes on.
import { concat, KiB, u16, u32, u8 } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';
import type { Reader } from '../reader.js';
import { MINUTE, SECOND } from '../units.js';

export const JOIN_OPCODE = 0x4a; // J
export const JOIN_VERSION = 1;

/** It makes the request as long as piknik's hello, which piknik's relay then refuses without a wait. */
export const FIRST_MESSAGE_SIZE = 59;
export const MAX_PAIRING_MESSAGE = 2 * KiB;

/** The joiner speaks first and last. */
export const INVITER_MESSAGES = 2;

export const INVITATION_LIFE = 10 * MINUTE;
export const PAIRING_TIME = 30 * SECOND;

/** The relay's one-byte answer to the request. */
export const JoinAnswer = { unknown: 0, accepted: 1, tooMany: 2, unsupported: 3 } as const;

export function joinRequest(number: number, first: Uint8Array): Uint8Array {
  return concat([u8(JOIN_OPCODE), u8(JOIN_VERSION), u32(number), first]);
}

export function framed(message: Uint8Array): Uint8Array[] {
  return [u16(message.length), message];
}

export async function readFramed(reader: Reader): Promise<Uint8Array> {
  const length = await reader.uint(2);
  if (length === 0 || length > MAX_PAIRING_MESSAGE)
    throw new PkError('protocol', 'a pairing message is of a wrong size');
  return reader.own(length);
}
