// The group's links as the relay has them, and deleting one.
import { hasCode, PkError } from '../../protocol/errors.js';
import type { LinkState, Message } from '../../protocol/extended/messages.js';
import { looksLikeLink, parseLink, spell } from '../../protocol/links/address.js';
import { MAX_LINKS } from '../../protocol/links/wire.js';
import { openNote, type Note } from '../../protocol/sealing/link-keys.js';
import { withDialer } from '../connection/dialer.js';
import { receiveAll } from '../connection/report.js';
import { keysAt, type CallOptions, type Context } from '../context.js';
import { ask } from './identity.js';

/** `name` and `device` are from the link's maker. The rest is the relay's word. */
export interface LinkInfo {
  id: string;
  kind: 'clip' | 'request';
  state: LinkState;
  /** Unix milliseconds. */
  created: number;
  expires: number;
  device?: string;
  name?: string;
  /** Bytes: the clip's, or all that has arrived at a request. */
  size: number;
  /** These three are for a clip's link. A fetch counts whether or not it was finished or confirmed. */
  once?: boolean;
  password?: boolean;
  fetches?: number;
  /** These three are for a request. `waiting` are the uploads that have not been taken. */
  maxBytes?: number;
  uploads?: number;
  waiting?: number;
}

export interface LinksOptions extends Omit<CallOptions, 'channel'> {
  /** Also those that have ended, as far as the relay remembers. */
  all?: boolean;
}

export interface Listed {
  listed: Message<'listed'>;
  note?: Note;
}

const MIN_PREFIX = 4;

async function listAll(context: Context, options: CallOptions): Promise<Listed[]> {
  const all = await withDialer(context, { ...options, channel: '' }, (dialer) =>
    ask(dialer, async (session) => {
      await session.send({ type: 'links' });
      // The relay forgets ended links a moment after there are too many.
      return receiveAll(session, 'listed', 4 * MAX_LINKS);
    }),
  );
  const noteOf = ({ epoch, id, note }: Message<'listed'>): Note | undefined => {
    try {
      return openNote(keysAt(context, epoch), id, note);
    } catch (error) {
      if (!hasCode(error, 'wrong-key')) throw error;
      return undefined;
    }
  };
  return all.sort((a, b) => b.created - a.created).map((listed) => ({ listed, note: noteOf(listed) }));
}

function infoOf({ listed, note }: Listed): LinkInfo {
  const { state, created, expires, size = 0, once = false, password = false, maxBytes, uses, clips } = listed;
  const common = { state, created, expires, device: note?.device, size: note?.size ?? size };
  const id = spell(listed.id);
  return maxBytes === undefined
    ? { id, kind: 'clip', ...common, name: note?.name, once, password, fetches: uses }
    : { id, kind: 'request', ...common, maxBytes, uploads: uses, waiting: clips };
}

/** Newest first. A request that has ended is listed for as long as it holds an upload. */
export async function links(context: Context, options: LinksOptions): Promise<LinkInfo[]> {
  return (await listAll(context, options))
    .map(infoOf)
    .filter(({ state, waiting }) => options.all || state === 'open' || state === 'unfinished' || waiting);
}

/** `given` is a link, its id, or the start of its id. */
export async function findLink(
  context: Context,
  given: string,
  options: CallOptions,
): Promise<Listed | undefined> {
  const start = looksLikeLink(given) ? spell(parseLink(given).id) : given.trim().toLowerCase();
  if (!/^[a-z2-7]+$/.test(start) || start.length < MIN_PREFIX)
    throw new PkError('link', `a link is named by at least ${MIN_PREFIX} letters of its id`, {
      advice: '`pk links` shows them',
    });
  const [found, another] = (await listAll(context, options)).filter(({ listed }) =>
    spell(listed.id).startsWith(start),
  );
  if (another)
    throw new PkError('link', 'several links start with those letters', { advice: 'Give more of the id' });
  return found;
}

export function unlink(context: Context, id: Uint8Array, options: CallOptions): Promise<void> {
  return withDialer(context, { ...options, channel: '' }, (dialer) =>
    ask(dialer, async (session) => {
      await session.send({ type: 'unlink', id });
      await session.receive('done');
    }),
  );
}

/** Returns the link as it was. What has arrived at a request goes with it. */
export async function deleteLink(context: Context, given: string, options: CallOptions): Promise<LinkInfo> {
  const found = await findLink(context, given, options);
  if (!found) throw new PkError('link', 'the group has no such link', { advice: '`pk links` shows them' });
  await unlink(context, found.listed.id, options);
  return infoOf(found);
}
