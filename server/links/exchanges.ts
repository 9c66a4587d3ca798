// What a group does with its links: it makes, lists and deletes them, and takes what a request has brought.
import { fromHex, NO_BYTES, toHex } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { channelOfLink, linkId } from '../../protocol/links/wire.js';
import { DAY, formatDuration } from '../../protocol/units.js';
import type { Serving } from '../peer.js';
import { unknownLink, type LinkRecord } from './links.js';

const MAX_LIFE = 90 * DAY;
/** How long a clip may take to arrive. */
const UNFINISHED_LIFE = 7 * DAY;

export async function makeLink(serving: Serving, request: Message<'link'>): Promise<void> {
  const { session, permissions, links, storeLimits, now, page, publicUrl } = serving;
  const { door, gate, note, signPk, once, password, maxBytes, words, awaited } = request;
  if (!signPk === !maxBytes || (maxBytes ? once || password || awaited : words))
    throw new PkError('invalid', 'a link is either for a clip or a request');
  if (request.ttl > MAX_LIFE) throw new PkError('limit', `a link lasts ${formatDuration(MAX_LIFE)} at most`);
  const ttl = Math.min(request.ttl, storeLimits.maxAge);
  const stored = await links.create(toHex(linkId(door, signPk ?? NO_BYTES)), {
    version: 1,
    group: permissions.member.groupId,
    epoch: permissions.epoch,
    maker: permissions.device?.number,
    door: toHex(door),
    gate: toHex(gate),
    note: toHex(note),
    created: now(),
    ttl,
    expires: now() + (signPk ? UNFINISHED_LIFE : ttl),
    signPk: signPk && toHex(signPk),
    once,
    password,
    maxBytes,
    uses: 0,
    words: words && toHex(words),
    isFetched: awaited ? false : undefined,
  });
  await session.send({ type: 'linked', ttl: stored.ttl, url: publicUrl, page, understood: true });
}

/** Another group's link is as good as none. */
export async function ownLink({ links, permissions }: Serving, id: string): Promise<LinkRecord> {
  const record = await links.current(id);
  if (record?.group !== permissions.member.groupId) throw unknownLink();
  return record;
}

export async function listLinks(
  { session, store, permissions, links }: Serving,
  request: Message<'links'>,
): Promise<void> {
  // It comes first, since it also brings a relay of a cluster up to date.
  const held = new Map((await store.channels()).map((summary) => [summary.channel, summary]));
  for (const [id, record] of links.of(permissions.member.groupId)) {
    if (request.id && toHex(request.id) !== id) continue;
    const { note, epoch, created, expires, once, password, maxBytes, size, uses } = record;
    const { clips = 0 } = held.get(channelOfLink(id)) ?? {};
    const state =
      clips > 0 && size !== undefined ? (links.ending(record) ?? 'open') : await links.stateOf(id, record);
    // A link is marked before it is spent, so its mark is read after its state.
    const fetched = links.known(id)?.isFetched;
    const facts = { epoch, created, expires, once, password, maxBytes, size, uses, fetched, clips };
    await session.queue({ type: 'listed', id: fromHex(id), note: fromHex(note), state, ...facts });
  }
  await session.send({ type: 'end' });
}

export async function deleteLink(serving: Serving, request: Message<'unlink'>): Promise<void> {
  const id = toHex(request.id);
  await ownLink(serving, id);
  await serving.links.end(id, 'deleted');
  await serving.session.send({ type: 'done' });
}

/** A request's uploads are listed, awaited and moved as a channel's clips are. Nothing else may name a link's channel. */
export async function checkTaking(serving: Serving, id: string, request: Message): Promise<void> {
  const record = await ownLink(serving, id);
  const isTaking =
    request.type === 'paste' ? request.move && !request.wait : ['history', 'watch'].includes(request.type);
  if (!record.maxBytes || !isTaking) throw new PkError('denied', "that cannot be done on a link's channel");
  if (request.type !== 'watch') return;
  serving.links.checkOpen(record);
  serving.links.use(id, serving.peer);
}
