// A link as it is written: where the relay is, which link, and behind the # its secret.
import { base32nopad } from '@scure/base';
import { concat, u8 } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';
import { LINK_ID_SIZE } from '../extended/messages.js';
import { findLinks, SECRET_LETTERS } from './find.js';

const KINDS = ['clip', 'password', 'request'] as const;
export const SECRET_SIZE = 32;
const MAX_BASE = 1024;
/** Of a text that a link is looked for in. */
const MAX_TEXT = 16_384;

export interface LinkSecret {
  kind: (typeof KINDS)[number];
  secret: Uint8Array;
}

export interface LinkAddress extends LinkSecret {
  /** `pk://host:port/`, or the address of the relay's page. It ends in a slash. */
  base: string;
  id: Uint8Array;
}

export const kindByte = (kind: LinkSecret['kind']): Uint8Array => u8(KINDS.indexOf(kind) + 1);

export const spell = (bytes: Uint8Array): string => base32nopad.encode(bytes).toLowerCase();

function read(text: string, size: number): Uint8Array | undefined {
  try {
    const bytes = /^[a-z2-7]+$/i.test(text) ? base32nopad.decode(text.toUpperCase()) : undefined;
    return bytes?.length === size ? bytes : undefined;
  } catch {
    return undefined;
  }
}

export function formatLink({ base, id, kind, secret }: LinkAddress): string {
  return `${base}${spell(id)}#${spell(concat([kindByte(kind), secret]))}`;
}

/** Whether `text` is meant as a link, whole or not. */
export const looksLikeLink = (text: string): boolean =>
  /^\s*<?pk:|\/[a-z2-7]{26}(?:[?#]|%23|\s*$)/i.test(text) || findLinks(text.slice(0, MAX_TEXT)).length > 0;

/** Whether `text` is a link that stops short, as the first line of a wrapped one does. */
export function isUnfinishedLink(text: string): boolean {
  const [link] = findLinks(text.slice(0, MAX_TEXT));
  if (!link) return /^\W*(?:https?|pk):\/\/\S+\/[a-z2-7]{1,25}=?\s*$/i.test(text);
  return link.secret.length < SECRET_LETTERS;
}

/** No message repeats it, since it holds a secret. */
const malformed = (what: string): PkError =>
  new PkError('link', what, { advice: 'Copy all of it, to the last letter, and put it in quotes' });

/** Reads the one link in `text`, whatever stands around it. */
export function parseLink(text: string): LinkAddress {
  if (text.length > MAX_TEXT)
    throw malformed(`a link, with the text around it, is ${MAX_TEXT} characters at most`);
  const [found, another] = findLinks(text);
  if (another) throw new PkError('link', 'that text holds several links', { advice: 'Give one at a time' });
  const id = found && read(found.id, LINK_ID_SIZE);
  if (!id) throw malformed("that is not a link of pk's");
  const fragment = found.secret;
  const bytes = read(fragment, 1 + SECRET_SIZE);
  if (!bytes)
    throw malformed(`the link's secret, which follows its #, is ${fragment ? 'damaged' : 'missing'}`);
  const kind = KINDS[(bytes[0] ?? 0) - 1];
  if (!kind) throw malformed('the link is damaged, or of a kind that only a newer pk knows');
  return {
    base: found.base.replace(/^\w+/, (scheme) => scheme.toLowerCase()),
    id,
    kind,
    secret: bytes.subarray(1),
  };
}

/** A relay's `PublicUrl` as a link's `base`, if it is sound. */
export function pageBase(text: string): string | undefined {
  const url = text.length <= MAX_BASE && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || /[?#]/.test(text))
    return undefined;
  return `${url.origin}${url.pathname.replace(/\/?$/, '/')}`;
}
