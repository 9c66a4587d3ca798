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
import { DAY, formatDuration, SECOND } from '../../protocol/units.js';
import { copy } from '../clips/copy.js';
import { checkCopyOptions, type CopyOptions } from '../clips/draft.js';
import { withDialer } from '../connection/dialer.js';
import type { Served } from '../connection/invitation.js';
import { keysAt, type CallOptions, type Context } from '../context.js';
import { giveByCode } from './code.js';
import { ask, asMember } from './identity.js';
import { unlink } from './list.js';

/** Gives a link's base, which is all before its id: the address of the relay's page, or `pk://host:port/`. */
export type BaseOf = (served: Served, options: CallOptions) => string | Promise<string>;

export interface SendOptions extends Omit<CopyOptions, 'channel' | 'keep' | 'automatic'> {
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
  const { ttl, ...served } = await withDialer(context, { ...options, channel: '' }, (dialer) =>
    ask(dialer, async (session, { epoch, isRelayPinned = false }) => {
      const said = { ...note, device: context.identity.name() };
      const sealed = sealNote(keysAt(context, epoch), id, said, (length) => context.random(length));
      await session.send({ type: 'link', ...terms, note: sealed });
      return { ...(await session.receive('linked')), isPinned: isRelayPinned };
    }),
  );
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

export async function send(
  context: Context,
  baseOf: BaseOf,
  content: Pieces,
  { password, onCode, ...options }: SendOptions,
): Promise<MadeLink & { size: number }> {
  checkCopyOptions(options);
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
  };
  const { address, ttl } = await register(
    context,
    baseOf,
    link,
    { ...terms, note: { name, size: options.size } },
    options,
  );
  try {
    const keys = clipKeys(encryptSk, signer.publicKey, signer);
    const { size } = await copy(asMember(context, address.id, keys), content, {
      ...options,
      ttl: ttl / SECOND,
    });
    const result = { ...made(address, context.now() + ttl), size };
    if (onCode) await giveByCode(context, address, onCode, options);
    return result;
  } catch (error) {
    // Nobody has been given the link, unless the code's last message was lost.
    if (!hasCode(error, 'unconfirmed'))
      await unlink(context, address.id, { signal: AbortSignal.timeout(2 * SECOND) }).catch(() => undefined);
    throw error;
  }
}

export async function request(
  context: Context,
  baseOf: BaseOf,
  { ttl: seconds, maxBytes = GiB, ...options }: RequestOptions,
): Promise<MadeLink & { maxBytes: number }> {
  if (!Number.isSafeInteger(maxBytes) || maxBytes < 1)
    throw new PkError('invalid', "a request's limit must be a whole number above 0");
  const boxSk = context.random(KEY_SIZE);
  const link: LinkSecret = { kind: 'request', secret: exchangeKey(boxSk).publicKey };
  const { door, gate } = linkKeys(link);
  const terms = { door, gate, maxBytes, ttl: lifeOf(seconds, 7 * DAY), note: { boxSk } };
  const { address, ttl } = await register(context, baseOf, link, terms, options);
  return { ...made(address, context.now() + ttl), maxBytes };
}
