// What the maker of a link says to its holder, with -note. A clip's is in its manifest. A request has no manifest.
import { utf8 } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';
import { text } from '../extended/json.js';
import { derive } from '../extended/labels.js';
import { boxJson, unboxJson, type Random } from './box.js';

const MAX_SIZE = 1000;
const PADDING = 256;

export function checkWords(note = ''): void {
  if (utf8(note).length > MAX_SIZE)
    throw new PkError('limit', `a note is ${MAX_SIZE} bytes at most`, { advice: '' });
  if (/(?![\n\t])[\p{Cc}\p{Cs}]/u.test(note))
    throw new PkError('invalid', 'a note is text, with no control characters but line ends and tabs');
}

const keyOf = (secret: Uint8Array): Uint8Array => derive(secret, 'link words');

export const sealWords = (secret: Uint8Array, note: string, random: Random): Uint8Array =>
  boxJson(keyOf(secret), { note }, PADDING, random);

export function openWords(secret: Uint8Array, sealed: Uint8Array): string {
  const opened = unboxJson(keyOf(secret), sealed, { note: text(MAX_SIZE) });
  if (!opened) throw new PkError('unverified', "the request's note was altered on its way", { advice: '' });
  return opened.note;
}
