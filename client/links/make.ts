// Makes a link: for a clip that an outsider fetches, or for a request that an outsider answers.
import { GiB, NO_BYTES } from '../../crypto/bytes.js';
import { exchangeKey, KEY_SIZE, signingKey } from '../../crypto/primitives.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import {
  formatLink,
  SECRET_SIZE,
  spell,
  type LinkAddress,
  type LinkSecret,
} from '../../protocol/links/address.js';
import { linkId } from '../../protocol/links/wire.js';
import { clipKeys, linkKeys, sealNote, type Note } from '../../protocol/sealing/link-keys.js';
import { checkWords, sealWords } from '../../protocol/sealing/link-words.js';
import { DAY, formatDuration, formatSize, SECOND } from '../../protocol/units.js';
import { copy } from '../clips/copy.js';
import { checkCopyOptions, type CopyOptions } from '../clips/draft.js';
import { withDialer } from '../connection/dialer.js';
import type { Served } from '../connection/invitation.js';
import { counting } from '../content.js';
import { keysAt, type CallOptions, type Context } from '../context.js';
import { giveByCode } from './code.js';
import { ask, asMember } from './identity.js';
import { unlink } from './list.js';
import { isTooLargeForPage, MAX_HELD_BY_PAGE } from './page-limit.js';
import { checkMayWait, untilFetched } from './wait.js';

/** Gives a link's base, which is all before its id: the address of the relay's page, or `pk://host:port/`. */
export type BaseOf = (served: Served, options: CallOptions) => string | Promise<string>;

export interface SendOptions extends Omit<CopyOptions, 'channel' | 'keep' | 'automatic' | 'note'> {
  /** Words for the link's holder, of up to 1,000 bytes. The relay cannot read them. */
  note?: string;
  /** Resolve only once the link has been fetched whole. It needs `onLink` or `onCode`, to pass the link on. */
  wait?: boolean;
  /** Given the link as soon as it works. */
  onLink?: (made: MadeLink & { size: number }) => void | Promise<void>;
  /** Seconds until the link expires, counted from when its clip is stored. The default is a day. */
  ttl?: number;
  /** It is needed to fetch the clip, and to decrypt it. */
  password?: string;
  /** Given a short code, for which the receiver gets the link. `send` then resolves once somebody has typed it. */
  onCode?: (code: string) => void | Promise<void>;
}

export interface RequestOptions extends Omit<CallOptions, 'channel'> {
  /** Seconds until the request expires, and with it what has not been taken. The default is a week. */
  ttl?: number;
  /** What its uploads may come to in all. The default is 1 GiB. */
  maxBytes?: number;
  /** Words for the request's holder, of up to 1,000 bytes. The relay cannot read them. */
  note?: string;
}

export interface MadeLink {
  /** Whoever has it can use it. */
  link: string;
  /** Its name in `links`. It gives no right. */
  id: string;
  /** Unix milliseconds. */
  expires: number;
}

type Terms = Omit<Message<'link'>, 'type' | 'note'>;

function lifeOf(seconds: number | undefined, fallback: number): number {
  checkCopyOptions({ ttl: seconds });
  return seconds === undefined ? fallback : Math.min(Math.round(seconds * SECOND), Number.MAX_SAFE_INTEGER);
}

async function register(
  context: Context,
  baseOf: BaseOf,
  link: LinkSecret,
  { note, ...terms }: Terms & { note: Omit<Note, 'device'> },
  options: CallOptions,
): Promise<{ address: LinkAddress; ttl: number }> {
  const id = linkId(terms.door, terms.signPk ?? NO_BYTES);
  const { ttl, understood, ...served } = await withDialer(context, { ...options, channel: '' }, (dialer) =>
    ask(dialer, async (session, { epoch, isRelayPinned = false }) => {
      const said = { ...note, device: context.identity.name() };
      const sealed = sealNote(keysAt(context, epoch), id, said, (length) => context.random(length));
      await session.send({ type: 'link', ...terms, note: sealed });
      return { ...(await session.receive('linked')), isPinned: isRelayPinned };
    }),
  );
  // Any relay shows that a read-once link is spent.
  if (!understood && (terms.words ?? (terms.awaited && !terms.once))) {
    await unlink(context, id, options).catch(() => undefined);
    const lack = terms.words ? 'keep a note with a request' : 'tell when a link has been fetched';
    throw new PkError('unsupported', `the relay cannot ${lack}`, { advice: 'Upgrade pk on the relay' });
  }
  if (ttl < terms.ttl)
    options.onWarning?.(
      new PkError('limit', `the link lasts ${formatDuration(ttl)}: the relay keeps nothing longer (MaxAge)`),
    );
  return { address: { ...link, id, base: await baseOf(served, options) }, ttl };
}

const made = (address: LinkAddress, expires: number): MadeLink => ({
  link: formatLink(address),
  id: spell(address.id),
  expires,
});

/** Warns once: before the upload if the size is known, and otherwise as the content passes the limit. */
function warningOfSize(base: string, content: Pieces, { size = 0, onWarning }: SendOptions): Pieces {
  let hasWarned = false;
  const check = (bytes: number): void => {
    if (hasWarned || !isTooLargeForPage(base, bytes)) return;
    hasWarned = true;
    const message = `the relay's page is plain HTTP, where a browser saves up to ${formatSize(MAX_HELD_BY_PAGE)}. This is more, so its receiver will need \`pk receive\`. Over HTTPS a browser saves any size`;
    onWarning?.(new PkError('too-large', message));
  };
  check(size);
  return counting(content, check);
}

export async function send(
  context: Context,
  baseOf: BaseOf,
  content: Pieces,
  { password, onCode, onLink, wait, ...options }: SendOptions,
): Promise<MadeLink & { size: number }> {
  checkCopyOptions(options);
  checkWords(options.note);
  if (wait && !onLink && !onCode)
    throw new PkError('invalid', 'wait needs onLink or onCode, or nobody could be given the link');
  const link: LinkSecret = {
    kind: password === undefined ? 'clip' : 'password',
    secret: context.random(SECRET_SIZE),
  };
  const { door, gate, encryptSk } = linkKeys(link, password);
  // Its secret half is forgotten, so nobody can ever put another clip under this link.
  const signer = signingKey(context.random(KEY_SIZE));
  const { once, name } = options;
  const terms = {
    door,
    gate,
    signPk: signer.publicKey,
    ttl: lifeOf(options.ttl, DAY),
    once,
    password: password === undefined ? undefined : true,
    awaited: wait,
  };
  const { address, ttl } = await register(
    context,
    baseOf,
    link,
    { ...terms, note: { name, size: options.size } },
    options,
  );
  let result: MadeLink & { size: number };
  try {
    if (wait) await checkMayWait(context, address.id, options);
    const keys = clipKeys(encryptSk, signer.publicKey, signer);
    const { size } = await copy(
      asMember(context, address.id, keys),
      warningOfSize(address.base, content, options),
      {
        ...options,
        note: options.note || undefined,
        ttl: ttl / SECOND,
      },
    );
    result = { ...made(address, context.now() + ttl), size };
    if (onCode) await giveByCode(context, address, onCode, options);
  } catch (error) {
    // Nobody has been given the link, unless the code's last message was lost.
    if (!hasCode(error, 'unconfirmed'))
      await unlink(context, address.id, { signal: AbortSignal.timeout(2 * SECOND) }).catch(() => undefined);
    throw error;
  }
  await onLink?.(result);
  if (wait) await untilFetched(context, address.id, options);
  return result;
}

export async function request(
  context: Context,
  baseOf: BaseOf,
  { ttl: seconds, maxBytes = GiB, note, ...options }: RequestOptions,
): Promise<MadeLink & { maxBytes: number }> {
  if (!Number.isSafeInteger(maxBytes) || maxBytes < 1)
    throw new PkError('invalid', "a request's limit must be a whole number above 0");
  checkWords(note);
  const boxSk = context.random(KEY_SIZE);
  const link: LinkSecret = { kind: 'request', secret: exchangeKey(boxSk).publicKey };
  const { door, gate } = linkKeys(link);
  const words = note ? sealWords(link.secret, note, (length) => context.random(length)) : undefined;
  const terms = { door, gate, maxBytes, words, ttl: lifeOf(seconds, 7 * DAY), note: { boxSk } };
  const { address, ttl } = await register(context, baseOf, link, terms, options);
  return { ...made(address, context.now() + ttl), maxBytes };
}
