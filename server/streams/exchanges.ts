import { onAbort, untilAborted } from '../../protocol/abort.js';
import { piecesOf } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { checkHeader } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, type Message } from '../../protocol/extended/messages.js';
import { verifyManifest } from '../../protocol/extended/signed-manifest.js';
import { StreamScanner } from '../../protocol/piknik/stream.js';
import { checkStreamSize, streamDeadline } from '../limits.js';
import type { Serving } from '../peer.js';
import type { Broadcast } from './hub.js';

export async function push(
  serving: Serving,
  { channel, wait, receivers = 1, negotiate }: Message<'push'>,
): Promise<void> {
  const { peer, session, hub, verifier, limits } = serving;
  // Listening from the start is what notices a pusher that dies while it waits.
  const opening = session.receive('stream');

  const outOfTurn = (): void => {
    if (peer.idle) peer.fail(new PkError('protocol', 'the peer sent stream out of turn'));
  };
  opening.then(outOfTurn, peer.fail);
  const broadcast = await peer.waitFor(
    hub.begin(channel, { receivers, wait: wait ? peer.signal : undefined }),
  );

  const deadline = streamDeadline(limits, peer.fail);
  onAbort(broadcast.deserted, peer.fail);
  onAbort(peer.signal, () => broadcast.close());
  try {
    const offers = negotiate ? broadcast.offers : undefined;
    await session.send(
      { type: 'accepted', receivers: broadcast.receivers, offers: offers && true },
      ...(offers ?? []).map((offer) => ({ type: 'offer' as const, ...offer })),
    );
    const { head, manifest } = await opening;
    const isChunked = channel !== DEFAULT_CHANNEL || (offers !== undefined && head !== undefined);
    if (isChunked) {
      if (!head || !manifest)
        throw new PkError('invalid', 'a stream in the chunked format needs its header and manifest');
      checkHeader(head, 'stream', channel);
      verifyManifest(verifier, head, manifest);
    }
    broadcast.open(isChunked ? { head, manifest } : {});
    const bytes = await forward(serving, isChunked, broadcast);
    let last = await session.receive('end', 'bypass');
    if (last.type === 'bypass' && offers && bytes === 0) {
      broadcast.bypass(
        last.seats,
        (seat) => void session.send({ type: 'left', seat }).catch(() => undefined),
      );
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
  } finally {
    deadline.stop();
    broadcast.close();
  }
}

/** The pullers verify the chunks. The relay follows only the framing that piknik's pullers depend on. */
async function forward(
  { session, limits }: Serving,
  isChunked: boolean,
  broadcast: Broadcast,
): Promise<number> {
  const scanner = isChunked ? undefined : new StreamScanner();
  let bytes = 0;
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

export async function pull(
  { peer, session, hub }: Serving,
  { channel, offer }: Message<'pull'>,
): Promise<void> {
  const seat = await hub.join(channel, peer.close, offer);
  // A puller's one message is its receipt, so this read also notices its death. The pusher checks the receipt.
  const receipt = session.receive('receipt').then(({ nonce, mac }) => seat.leave({ nonce, mac }));
  receipt.catch(peer.close);
  onAbort(peer.signal, () => seat.leave('lost'));
  await session.send({ type: 'accepted' });
  await session.send({ type: 'stream', ...(await peer.waitFor(seat.opening())) });
  for await (const piece of seat.pieces) await session.sendData(piece);
  await session.send({ type: 'end' });
  await receipt;
}
