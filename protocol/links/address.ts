// A link as it is written: where the relay is, which link, and behind the # its secret.
import { base32nopad } from '@scure/base';
import { concat, u8 } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';
import { LINK_ID_SIZE } from '../extended/messages.js';

const KINDS = ['clip', 'password', 'request'] as const;
export const SECRET_SIZE = 32;
const MAX_LINK = 2048;

export interface LinkSecret {
  kind: (typeof KINDS)[number];
  secret: Uint8Array;
}

export interface LinkAddress extends LinkSecret {
  /** `pk://host:port/`, or the address of the relay's page. It ends in a slash. */
  place: string;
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

export function formatLink({ place, id, kind, secret }: LinkAddress): string {
  return `${place}${spell(id)}#${spell(concat([kindByte(kind), secret]))}`;
}

/** Whether `text` is meant as a link, whole or not. */
export const looksLikeLink = (text: string): boolean =>
  /^\s*<?pk:|\/[a-z2-7]{26}(?:[?#]|%23|\s*$)/i.test(text);

/** No message repeats it, since it holds a secret. */
const malformed = (what: string): PkError =>
  new PkError('link', what, { advice: 'Copy all of it, to the last letter, and put it in quotes' });

/** Mail programs put a link in angle brackets, and some add a query. Both are dropped. */
export function parseLink(text: string): LinkAddress {
  if (text.length > MAX_LINK) throw malformed(`a link is ${MAX_LINK} characters at most`);
  const [, scheme, rest, name = '', fragment = ''] =
    /^<?(https?|pk)(:\/\/[^\s/?#@\\]+\/(?:[^\s?#]*\/)?)([^\s/?#]*)(?:\?[^\s#]*?)?(?:(?:#|%23)([^\s>]*))?>?$/i.exec(
      text.trim().replace(/%23(?=[a-z2-7]+>?$)/i, '#'),
    ) ?? [];
  const id = read(name, LINK_ID_SIZE);
  if (!scheme || !id) throw malformed("that is not a link of pk's");
  const bytes = read(fragment, 1 + SECRET_SIZE);
  if (!bytes)
    throw malformed(`the link's secret, which follows its #, is ${fragment ? 'damaged' : 'missing'}`);
  const kind = KINDS[(bytes[0] ?? 0) - 1];
  if (!kind) throw malformed('the link is damaged, or of a kind that only a newer pk knows');
  return { place: `${scheme.toLowerCase()}${rest}`, id, kind, secret: bytes.subarray(1) };
}

/** A relay's `PublicUrl` as a link's `place`, if it is sound. */
export function pagePlace(text: string): string | undefined {
  const url = text.length <= MAX_LINK / 2 && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || /[?#]/.test(text))
    return undefined;
  return `${url.origin}${url.pathname.replace(/\/?$/, '/')}`;
}
