import { fromHex, toHex } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import { piecesOf } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { checkHeader, noteRecord } from '../../protocol/extended/chunks.js';
import { labelled } from '../../protocol/extended/labels.js';
import { DEFAULT_CHANNEL, type Message } from '../../protocol/extended/messages.js';
import { PATH_HEARTBEAT } from '../../protocol/extended/session.js';
import { verifyManifest } from '../../protocol/extended/signed-manifest.js';
import { StreamScanner } from '../../protocol/piknik/stream.js';
import { checkStreamSize, streamDeadline } from '../limits.js';
import type { Peer, Serving } from '../peer.js';
import type { Broadcast } from './hub.js';

type Request = Message<'push' | 'pull'>;

const isRevocation = (reason: unknown): boolean => hasCode(reason, 'denied', 'revoked');

/** A meeting is a channel of its own in the hub. Its name has the channel's in it, by which rights are given. */
function placeOf({ channel, meeting }: Request): string {
  return meeting
    ? toHex(sha256(labelled('meeting place', [fromHex(channel), fromHex(meeting.id)])))
    : channel;
}

/** The ends of a resumable stream come back after a cut, so a silence is taken for one within seconds. */
function watchClosely({ peer, session, limits }: Serving, { meeting }: Request): void {
  const silence = Math.max(meeting?.silence ?? 0, PATH_HEARTBEAT.silence);
  peer.connection.setPatience({ read: Math.min(silence, limits.heartbeat.silence) });
  const pinging = setInterval(session.ping, PATH_HEARTBEAT.interval);
  onAbort(peer.signal, () => clearInterval(pinging));
}

/** A path of a resumable stream ends when either end closes it, and the relay cannot tell success from a cut. */
async function untilClosed(peer: Peer, carrying: Promise<unknown>): Promise<void> {
  await carrying.catch(peer.fail);
  if (!hasCode(peer.signal.reason, 'connection-lost', 'interrupted', 'no-receivers'))
    peer.signal.throwIfAborted();
}

export async function push(serving: Serving, request: Message<'push'>): Promise<void> {
  const { channel, wait, receivers = 1, negotiate, meeting } = request;
  const { peer, session, hub, verifier, limits } = serving;
  if (meeting) watchClosely(serving, request);
  // Listening from the start is what notices a pusher that dies while it waits.
  const opening = session.receive('stream');

  const outOfTurn = (): void => {
    if (peer.idle) peer.fail(new PkError('protocol', 'the peer sent stream out of turn'));
  };
  opening.then(outOfTurn, peer.fail);
  const broadcast = await peer.waitFor(
    hub.begin(placeOf(request), { receivers, wait: wait ? peer.signal : undefined }),
  );

  const deadline = streamDeadline(limits, peer.fail);
  const ignoreDesertion = onAbort(broadcast.deserted, peer.fail);
  onAbort(peer.signal, (reason) => broadcast.close(isRevocation(reason)));
  try {
    const offers = negotiate ? broadcast.offers : undefined;
    await session.send(
      { type: 'accepted', receivers: broadcast.receivers, offers: offers && true, seen: peer.seen },
      ...(offers ?? []).map((offer) => ({ type: 'offer' as const, ...offer })),
    );
    const { head, manifest, resumable } = await opening;
    const isResumable = meeting !== undefined || (resumable && offers?.every(({ resumes }) => resumes));
    const isChunked =
      isResumable || channel !== DEFAULT_CHANNEL || (offers !== undefined && head !== undefined);
    if (isChunked) {
      if (!head || !manifest)
        throw new PkError('invalid', 'a stream in the chunked format needs its header and manifest');
      checkHeader(head, 'stream', channel);
      verifyManifest(verifier, head, manifest);
    }
    broadcast.open(isChunked ? { head, manifest, ...(isResumable && { resumable: true }) } : {});
    if (!isResumable) return await carryToTheEnd(serving, isChunked, broadcast);
    if (!meeting) watchClosely(serving, request);
    ignoreDesertion();
    await untilClosed(peer, carryBothWays(serving, broadcast));
  } finally {
    deadline.stop();
    broadcast.close();
  }
}

async function carryBothWays(serving: Serving, broadcast: Broadcast): Promise<void> {
  const { session } = serving;
  const listening = broadcast.listen(
    (seat, bytes) => session.send({ type: 'note', seat, bytes }),
    (seat, outcome) => session.send({ type: 'left', seat, denied: outcome === 'denied' || undefined }),
  );
  const forwardAll = async (): Promise<never> => {
    for (let bytes = 0; ;) {
      bytes = await forward(serving, true, broadcast, bytes);
      await broadcast.send(noteRecord((await session.receive('note')).bytes));
    }
  };
  // The pusher hears why each puller left before it hears that all have.
  const forwarding = forwardAll().catch(async (error: unknown) => {
    if (broadcast.deserted.aborted) await listening;
    throw error;
  });
  await Promise.race([forwarding, listening]);
  broadcast.deserted.throwIfAborted();
}

async function carryToTheEnd(serving: Serving, isChunked: boolean, broadcast: Broadcast): Promise<void> {
  const { peer, session } = serving;
  const bytes = await forward(serving, isChunked, broadcast);
  let last = await session.receive('end', 'bypass');
  if (last.type === 'bypass' && isChunked && broadcast.offers && bytes === 0) {
    broadcast.bypass(last.seats, (seat) => void session.send({ type: 'left', seat }).catch(() => undefined));
    await forward(serving, isChunked, broadcast);
    last = await session.receive('end');
  }
  if (last.type !== 'end') throw new PkError('protocol', 'the peer sent bypass out of turn');

  session.receive().catch(peer.fail);
  const outcomes = await untilAborted(broadcast.finish(), peer.signal);
  const receipts = outcomes.filter((outcome) => typeof outcome === 'object');
  const unconfirmed = outcomes.filter((outcome) => outcome === 'unconfirmed').length;
  await session.send(...receipts.map((receipt) => ({ type: 'receipt' as const, ...receipt })), {
    type: 'delivered',
    unconfirmed,
  });
}

/** The pullers verify the chunks. The relay follows only the framing that piknik's pullers depend on. */
async function forward(
  { session, limits }: Serving,
  isChunked: boolean,
  broadcast: Broadcast,
  bytes = 0,
): Promise<number> {
  const scanner = isChunked ? undefined : new StreamScanner();
  for await (const piece of piecesOf(session.body)) {
    bytes += piece.length;
    if (scanner && scanner.scan(piece).length < piece.length)
      throw new PkError('protocol', 'the stream goes on after its end');
    checkStreamSize(scanner?.sealedBytes ?? bytes, limits);
    await broadcast.send(piece, scanner?.ended);
  }
  if (scanner && !scanner.ended) throw new PkError('protocol', 'the stream stops before its end');
  return bytes;
}

export async function pull(serving: Serving, request: Message<'pull'>): Promise<void> {
  const { peer, session, hub } = serving;
  if (request.meeting) watchClosely(serving, request);
  const seat = await hub.join(placeOf(request), peer.close, request.offer);
  let isResumable = false;
  // These reads also notice the puller's death. The pusher checks what it says.
  const hear = async (): Promise<void> => {
    for (;;) {
      const message = await session.receive('receipt', 'note');
      if (message.type !== (isResumable ? 'note' : 'receipt'))
        throw new PkError('protocol', `the peer sent ${message.type} out of turn`);
      if (message.type === 'receipt') return seat.leave({ nonce: message.nonce, mac: message.mac });
      await seat.tell(message.bytes);
    }
  };
  const hearing = hear();
  hearing.catch(peer.close);
  onAbort(peer.signal, (reason) => seat.leave(isResumable && isRevocation(reason) ? 'denied' : 'lost'));
  await session.send({ type: 'accepted', seen: peer.seen });
  const opening = await peer.waitFor(seat.opening());
  isResumable = opening.resumable ?? false;
  if (isResumable && !request.meeting) watchClosely(serving, request);
  const carry = async (): Promise<void> => {
    await session.send({ type: 'stream', ...opening });
    for await (const piece of seat.pieces) await session.sendData(piece);
    await session.send({ type: 'end' });
    await hearing;
  };
  await (isResumable ? untilClosed(peer, carry()) : carry());
}
