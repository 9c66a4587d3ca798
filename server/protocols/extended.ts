// A session on the relay: its version, its heartbeat, and one request after another.
import { KEY_SIZE } from '../../crypto/primitives.js';
import manifest from '../../package.json' with { type: 'json' };
import { deviceSessionKeys } from '../../protocol/devices/exchange.js';
import { PkError } from '../../protocol/errors.js';
import type { Listing, Message } from '../../protocol/extended/messages.js';
import { EXTENDED_VERSION, Session } from '../../protocol/extended/session.js';
import { linkOfChannel } from '../../protocol/links/wire.js';
import type { Handshake } from '../../protocol/piknik/handshake.js';
import type { Operation } from '../admission/access.js';
import { copy } from '../clips/copy.js';
import { paste, watch } from '../clips/paste.js';
import {
  amend,
  restock,
  sendCapsules,
  sendRoster,
  sendVisits,
  takeProof,
  type Offered,
} from '../devices/exchanges.js';
import { copyToLink } from '../links/copy.js';
import { checkTaking, deleteLink, listLinks, makeLink, ownLink } from '../links/exchanges.js';
import { invite } from '../pairing/exchanges.js';
import type { Exchange, Peer, Serving } from '../peer.js';
import { pull, push } from '../streams/exchanges.js';

const REQUESTS = [
  'copy',
  'paste',
  'history',
  'list',
  'clear',
  'watch',
  'push',
  'pull',
  'status',
  'invite',
  'acknowledge',
  'roster',
  'amend',
  'visits',
  'capsules',
  'restock',
  'link',
  'links',
  'unlink',
] as const;

/** The session ends with these. */
const FINAL = ['push', 'pull', 'invite', 'amend'];

type Request = Message<(typeof REQUESTS)[number]>;

/** With `offered`, the client has answered as a device, and the result has the key that it proved. */
export async function openSession(
  peer: Peer,
  handshake: Handshake,
  offered?: Offered,
): Promise<{ exchange: Exchange; deviceKey?: Uint8Array }> {
  const version = await peer.reader.uint(1);
  const keys = offered && deviceSessionKeys(handshake, 'relay', offered.own, await peer.reader.own(KEY_SIZE));
  const session = new Session(peer, keys ?? handshake, 'relay', version);
  if (version !== EXTENDED_VERSION) {
    const reason = `the relay speaks version ${EXTENDED_VERSION} of pk's protocol, and not version ${version}`;
    await session.send({ type: 'refused', code: 'unsupported', reason, versions: [EXTENDED_VERSION] });
    peer.session = session;
    throw new PkError('handshake', reason);
  }
  peer.session = session;
  const deviceKey = offered && keys?.share && (await takeProof(session, handshake, offered, keys.share));
  const first = await session.receive(...REQUESTS);

  const exchange: Exchange = async (services) => {
    const serving = { ...services, peer, session };
    const { interval, silence } = services.limits.heartbeat;
    peer.connection.setPatience({ read: silence });
    const heartbeat = setInterval(() => {
      session.ping();
      noteVisit(serving);
    }, interval);
    try {
      for (let request = first; ; request = await peer.waitFor(session.receive(...REQUESTS))) {
        await serve(serving, request);
        if (FINAL.includes(request.type) || services.permissions.device?.removal) return;
      }
    } finally {
      clearInterval(heartbeat);
    }
  };
  return { exchange, deviceKey };
}

function noteVisit({ permissions: { member, device, acknowledgement }, visits }: Serving): void {
  if (device && !device.removal && acknowledgement)
    visits.note(member.groupId, device.number, acknowledgement);
}

function operationOf(request: Exclude<Request, { type: 'acknowledge' }>): Operation {
  if (request.type === 'invite' && request.link) return 'link';
  return request.type === 'paste' && request.move ? 'move' : request.type;
}

async function serve(serving: Serving, request: Request): Promise<void> {
  const { session, store, permissions } = serving;
  if (request.type === 'acknowledge') {
    permissions.acknowledge(request);
    return noteVisit(serving);
  }
  const channel = 'channel' in request ? request.channel : undefined;
  const link = channel && linkOfChannel(channel);
  if (link && request.type === 'copy') {
    serving.authorize('link');
    const record = await ownLink(serving, link);
    if (!record.signPk) throw new PkError('denied', 'a request takes uploads only through its link');
    return copyToLink(serving, link, record, request);
  }
  serving.authorize(link ? 'take' : operationOf(request), channel);
  if (link) await checkTaking(serving, link, request);
  const canOpen = ({ epoch = 0 }: Listing): boolean => epoch >= permissions.since;
  switch (request.type) {
    case 'status':
      return session.send(await report(serving));
    case 'invite':
      return invite(serving);
    case 'copy':
      return copy(serving, request);
    case 'paste':
      return paste(serving, request);
    case 'watch':
      return watch(serving, request);
    case 'push':
      return push(serving, request);
    case 'pull':
      return pull(serving, request);
    case 'roster':
      return sendRoster(serving, request);
    case 'amend':
      return amend(serving, request);
    case 'capsules':
      return sendCapsules(serving, request);
    case 'restock':
      return restock(serving);
    case 'visits':
      return sendVisits(serving);
    case 'link':
      return makeLink(serving, request);
    case 'links':
      return listLinks(serving, request);
    case 'unlink':
      return deleteLink(serving, request);
    case 'history':
      for (const clip of await store.history(request.channel))
        if (canOpen(clip)) await session.queue({ type: 'clip', ...clip });
      return session.send({ type: 'end' });
    case 'list':
      for (const summary of await store.channels())
        if (!linkOfChannel(summary.channel) && permissions.mayUse(summary.channel) && canOpen(summary.newest))
          await session.queue({ type: 'channel', ...summary });
      return session.send({ type: 'end' });
    case 'clear':
      await store.clear(request.channel);
      return session.send({ type: 'done' });
  }
}

/** In words, for `pk status`. No client decides anything by them. */
const ABILITIES = [
  'channels',
  'history',
  'pairing',
  'devices',
  'links',
  'direct streams',
  'roster repair',
  'post-quantum keys',
  'resuming streams',
];

async function report(serving: Serving): Promise<Message<'report'>> {
  const { permissions, store, limits, storeLimits, now, certificate } = serving;
  const whole = (limit: number): number => Math.min(Math.floor(limit), Number.MAX_SAFE_INTEGER);
  const ifSet = (limit: number): number | undefined => (limit === Infinity ? undefined : whole(limit));
  return {
    type: 'report',
    version: manifest.version,
    abilities: ABILITIES,
    name: permissions.member.name,
    allow: permissions.allow,
    limited: permissions.channelLists.length > 0 || undefined,
    // The one that the client's own file should have.
    signPk: (permissions.deviceKey ? permissions.member.group : permissions).verifier.bytes,
    usedBytes: (await store.usage()).bytes,
    time: now(),
    maxStoreBytes: whole(storeLimits.maxBytes),
    maxStreamBytes: whole(limits.maxStreamBytes),
    maxClipBytes: ifSet(limits.maxClipBytes),
    maxAge: ifSet(storeLimits.maxAge),
    seen: serving.peer.seen,
    certificate: certificate?.status(),
  };
}
