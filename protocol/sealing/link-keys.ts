// All that follows from a link's secret, and the note that tells its group what it is.
import * as v from 'valibot';
import { NO_BYTES, utf8 } from '../../crypto/bytes.js';
import { hpkeX25519 } from '../../crypto/hpke.js';
import type { Keyring } from '../../crypto/keys.js';
import { KEY_SIZE, scrypt, signingKey, verifyingKey, type SigningKey } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import { HEADER_NONCE_SIZE } from '../extended/chunks.js';
import { bytes, integer, text, type Shape } from '../extended/json.js';
import { derive, labelled } from '../extended/labels.js';
import { kindByte, type LinkSecret } from '../links/address.js';
import { linkKeyId } from '../links/wire.js';
import { boxJson, unboxJson, type Random } from './box.js';

/** 32 MiB, which a phone's browser can spare. */
const PASSWORD_COST = { N: 32768, r: 8, p: 3 };
const MAX_PASSWORD = 1024;

export interface LinkKeys {
  /** Shows that one has the link. */
  door: Uint8Array;
  /** Shows that one has its password too, and keys the session. */
  gate: Uint8Array;
  /** Of a clip's link. */
  encryptSk: Uint8Array;
}

export const doorOf = ({ kind, secret }: LinkSecret): Uint8Array =>
  derive(secret, 'link door', kindByte(kind));

function stretch(secret: Uint8Array, password = ''): Uint8Array {
  const given = utf8(password.normalize('NFC'));
  if (given.length === 0) throw new PkError('password', 'the link needs a password, and none was given');
  if (given.length > MAX_PASSWORD) throw new PkError('limit', `a password is ${MAX_PASSWORD} bytes at most`);
  return scrypt(given, KEY_SIZE, PASSWORD_COST, derive(secret, 'link salt'));
}

export function linkKeys(link: LinkSecret, password?: string): LinkKeys {
  const stretched = link.kind === 'password' ? stretch(link.secret, password) : NO_BYTES;
  return {
    door: doorOf(link),
    gate: derive(link.secret, 'link gate', stretched),
    encryptSk: derive(link.secret, 'link content', stretched),
  };
}

/** The keys of one clip of a link. Those of an upload also fix the nonce of its header. */
export type ClipKeys = Keyring & { nonce?: Uint8Array };

export function clipKeys(encryptSk: Uint8Array, signPk: Uint8Array, signer?: SigningKey): ClipKeys {
  return { verifier: verifyingKey(signPk), signer, encryptSk, keyId: linkKeyId(signPk) };
}

function uploadKeys(shared: Uint8Array, nonce: Uint8Array): ClipKeys {
  const signer = signingKey(shared.subarray(KEY_SIZE));
  return { ...clipKeys(shared.subarray(0, KEY_SIZE), signer.publicKey, signer), nonce };
}

/** Hazard: these keys fix the header, so they must seal one clip only. */
export async function keysToUpload(id: Uint8Array, boxPk: Uint8Array): Promise<ClipKeys> {
  const sent = await hpkeX25519.sendSecret(boxPk, labelled('upload', [id]), 2 * KEY_SIZE);
  if (!sent)
    throw new PkError('link', "the request's key would keep nothing secret", {
      advice: 'Ask for a new link',
    });
  return uploadKeys(sent.secret, sent.enc);
}

export async function keysOfUpload(id: Uint8Array, boxSk: Uint8Array, header: Uint8Array): Promise<ClipKeys> {
  const enc = header.subarray(-HEADER_NONCE_SIZE);
  const secret = await hpkeX25519.receiveSecret(boxSk, labelled('upload', [id]), enc, 2 * KEY_SIZE);
  if (!secret) throw new PkError('wrong-key', 'the upload is not sealed to this request');
  return uploadKeys(secret, enc);
}

const NOTE = {
  device: text(64),
  name: v.optional(text(255)),
  size: v.optional(integer()),
  boxSk: v.optional(bytes(KEY_SIZE)),
};
const NOTE_PADDING = 256;

export type Note = Shape<typeof NOTE>;

export function sealNote({ encryptSk }: Keyring, id: Uint8Array, note: Note, random: Random): Uint8Array {
  return boxJson(derive(encryptSk, 'link note', id), note, NOTE_PADDING, random);
}

export function openNote({ encryptSk }: Keyring, id: Uint8Array, sealed: Uint8Array): Note | undefined {
  return unboxJson(derive(encryptSk, 'link note', id), sealed, NOTE);
}
