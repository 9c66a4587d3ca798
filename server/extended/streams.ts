import { onAbort, untilAborted } from '../../protocol/abort.js';
import { piecesOf } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { checkHeader } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, type Message } from '../../protocol/extended/messages.js';
import { verifyManifest } from '../../protocol/extended/signed-manifest.js';
import { StreamScanner } from '../../protocol/piknik/stream.js';
import type { Broadcast } from '../hub.js';
import { checkStreamSize, streamDeadline } from '../limits.js';
import type { Serving } from '../peer.js';

export async function push(
  serving: Serving,
  { channel, wait, receivers = 1 }: Message<'push'>,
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
    await session.send({ type: 'accepted', receivers: broadcast.receivers });
    const { head, manifest } = await opening;
    if (channel !== DEFAULT_CHANNEL) {
      if (!head || !manifest)
        throw new PkError('invalid', 'a stream on a named channel needs its header and manifest');
      checkHeader(head, 'stream', channel);
      verifyManifest(verifier, head, manifest);
    }
    broadcast.open(channel === DEFAULT_CHANNEL ? {} : { head, manifest });
    await forward(serving, channel, broadcast);
    await session.receive('end');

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
async function forward({ session, limits }: Serving, channel: string, broadcast: Broadcast): Promise<void> {
  const scanner = channel === DEFAULT_CHANNEL ? new StreamScanner() : undefined;
  let bytes = 0;
  for await (const piece of piecesOf(session.body)) {
    bytes += piece.length;
    if (scanner && scanner.scan(piece).length < piece.length)
      throw new PkError('protocol', 'the stream goes on after its end');
    checkStreamSize(scanner?.sealedBytes ?? bytes, limits);
    await broadcast.send(piece, scanner?.ended);
  }
  if (scanner && !scanner.ended) throw new PkError('protocol', 'the stream stops before its end');
}

export async function pull({ peer, session, hub }: Serving, { channel }: Message<'pull'>): Promise<void> {
  const seat = await hub.join(channel, peer.close);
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
