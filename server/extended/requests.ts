// A session on the relay: its version, its heartbeat, and one request after another.
import { PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { EXTENDED_VERSION, Session } from '../../protocol/extended/session.js';
import type { Handshake } from '../../protocol/piknik/handshake.js';
import { invite } from '../pairing.js';
import type { Exchange, Peer, Services } from '../peer.js';
import { copy } from './copy.js';
import { paste, watch } from './paste.js';
import { pull, push } from './streams.js';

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
] as const;

type Request = Message<(typeof REQUESTS)[number]>;

/** What an exchange works with. */
export interface Serving extends Services {
  peer: Peer;
  session: Session;
}

export async function openSession(peer: Peer, handshake: Handshake): Promise<Exchange> {
  const version = await peer.reader.uint(1);
  const session = new Session(peer, handshake, 'relay', version);
  if (version !== EXTENDED_VERSION) {
    const reason = `the relay speaks version ${EXTENDED_VERSION} of pk's protocol, and not version ${version}`;
    await session.send({ type: 'refused', code: 'unsupported', reason, versions: [EXTENDED_VERSION] });
    peer.session = session;
    throw new PkError('handshake', reason);
  }
  peer.session = session;
  const first = await session.receive(...REQUESTS);

  return async (services) => {
    const { interval, silence } = services.limits.heartbeat;
    peer.connection.setPatience({ read: silence });
    const heartbeat = setInterval(session.ping, interval);
    try {
      for (let request = first; ; request = await peer.waitFor(session.receive(...REQUESTS))) {
        await serve({ ...services, peer, session }, request);
        if (['push', 'pull', 'invite'].includes(request.type)) return;
      }
    } finally {
      clearInterval(heartbeat);
    }
  };
}

async function serve(serving: Serving, request: Request): Promise<void> {
  const { session, store } = serving;
  serving.authorize(request.type === 'paste' && request.move ? 'move' : request.type);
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
    case 'history':
      for (const clip of await store.history(request.channel)) await session.queue({ type: 'clip', ...clip });
      return session.send({ type: 'end' });
    case 'list':
      for (const summary of await store.channels()) await session.queue({ type: 'channel', ...summary });
      return session.send({ type: 'end' });
    case 'clear':
      await store.clear(request.channel);
      return session.send({ type: 'done' });
  }
}

async function report({ member, store, limits, storeLimits, now }: Serving): Promise<Message<'report'>> {
  const whole = (limit: number): number => Math.min(Math.floor(limit), Number.MAX_SAFE_INTEGER);
  const ifSet = (limit: number): number | undefined => (limit === Infinity ? undefined : whole(limit));
  return {
    type: 'report',
    name: member.name,
    allow: member.allow,
    signPk: member.signPk,
    usedBytes: (await store.usage()).bytes,
    time: now(),
    maxStoreBytes: whole(storeLimits.maxBytes),
    maxStreamBytes: whole(limits.maxStreamBytes),
    maxClipBytes: ifSet(limits.maxClipBytes),
    maxAge: ifSet(storeLimits.maxAge),
  };
}
