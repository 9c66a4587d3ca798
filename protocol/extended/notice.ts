// What a relay says right behind its greeting. A copy is sent without waiting, so this is all that it can know first.
import { concat, KiB, NO_BYTES, u16 } from '../../crypto/bytes.js';
import { aeadOpen, aeadSeal, type AeadInput } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import type { Handshake } from '../piknik/handshake.js';
import type { Reader } from '../reader.js';
import { encodeJson } from './json.js';
import { derive } from './labels.js';
import { decodeMessage, errorOf, type Message } from './messages.js';

export type Notice = Message<'notice'>;

const MAX_NOTICE = 4 * KiB;

/** The key serves once, since `h1` is fresh. */
const aead = ({ psk, h1 }: Handshake): AeadInput => ({
  key: derive(psk, 'notice', h1),
  nonce: new Uint8Array(12),
});

export function sealNotice(handshake: Handshake, notice: Message<'notice' | 'refused'>): Uint8Array {
  const sealed = aeadSeal(aead(handshake), encodeJson(notice));
  return concat([u16(sealed.length), sealed]);
}

/** A refusal is thrown. */
export async function readNotice(reader: Reader, handshake: Handshake): Promise<Notice> {
  const length = await reader.uint(2);
  const encoded = aeadOpen(aead(handshake), length > MAX_NOTICE ? NO_BYTES : await reader.exactly(length));
  if (!encoded) throw new PkError('unverified', 'a message from the peer is not authentic');
  const message = decodeMessage(encoded);
  if (message.type === 'refused') throw errorOf(message);
  if (message.type !== 'notice') throw new PkError('protocol', `the peer sent ${message.type} out of turn`);
  return message;
}
