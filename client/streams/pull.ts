import { loadBulkBlake2b } from '../../crypto/blake2b-bulk.js';
import { NO_BYTES } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { cutShort } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, TOKEN_SIZE, type Opening } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import { STREAM_HEADER_SIZE } from '../../protocol/piknik/stream.js';
import { Reader } from '../../protocol/reader.js';
import { checkAge, checkNotFromFuture } from '../../protocol/sealing/checks.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { sealCard, type Card, type StreamScope } from '../../protocol/sealing/direct.js';
import { PiknikStream } from '../../protocol/sealing/piknik-stream.js';
import { makeReceipt, type StreamTransfer } from '../../protocol/sealing/stream.js';
import { manifestOf, type ClipInfo } from '../clips/info.js';
import { unpackBlocks } from '../compression/blocks.js';
import { zlibOf } from '../compression/clips.js';
import { doesNotExpand } from '../compression/zlib.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { counting, deliver, type Sink } from '../content.js';
import { channelOf, freshness, keysAt, type Context } from '../context.js';
import { findWay, makeCard, type Way } from '../direct/puller.js';
import type { Lan } from '../platform.js';
import { contentId, lanFor, withinLimits, type StreamOptions } from './limits.js';
import { requestPull } from './piknik-relay.js';

/** What a stream's sender says of it. A piknik stream says nothing. */
export type StreamInfo = Pick<ClipInfo, 'name' | 'type' | 'file' | 'device'> & {
  /** Set if the direct path is on: the way that it comes. */
  route?: 'direct' | 'relay';
};

export interface PullOptions extends StreamOptions {
  /** Called once the relay has accepted this puller: a push from then on reaches it. */
  onWaiting?: () => void;
  /** Told what the stream is, before any of its content. */
  onStream?: (info: StreamInfo) => void;
}

interface Arriving {
  stream: StreamTransfer;
  info: StreamInfo;
  way?: Way;
}

/** Returns the size of the stream. */
export async function pull(
  context: Context,
  sink: Sink | ((info: StreamInfo) => Sink | Promise<Sink>),
  options: PullOptions,
): Promise<number> {
  const cid = contentId(options);
  const channel = channelOf(context, options).id;
  const lan = await lanFor(context, options);

  return withDialer(
    context,
    options,
    async (dialer) => {
      if (channel !== DEFAULT_CHANNEL) sessionFor(await dialer.connection(), 'a named channel');
      const awaitStream = async (
        connection: RelayConnection,
      ): Promise<{ opening: Opening; subject: StreamScope; card?: Card }> => {
        const subject = { keys: keysAt(context, connection.epoch), channel, cid };
        const card = lan && makeCard(context, lan);
        const offer = { card: card && sealCard(subject, card, (length) => context.random(length)) };
        if (connection.session)
          await connection.session.send({ type: 'pull', channel, offer: connection.notice && offer });
        await (connection.session ? connection.session.receive('accepted') : requestPull(connection));
        dialer.recovered();
        options.onWaiting?.();
        if (!connection.session) await loadBulkBlake2b();
        connection.allowWaiting();
        return {
          opening: connection.session ? await connection.session.receive('stream') : {},
          subject,
          card,
        };
      };
      // Until the stream starts, a new connection is as good as the old one. As in piknik, a relay that stops ends the wait.
      const { opening, subject, card } = await dialer.retrying(awaitStream, { outlastsRelay: false });

      return dialer.once(async (connection) => {
        const { session } = connection;
        const { stream, info, way } =
          opening.head || channel !== DEFAULT_CHANNEL
            ? await openChunks(context, connection, subject, opening, lan && card && { lan, card })
            : await openPiknikStream(context, connection, subject);
        // piknik's relay has no heartbeat, so only a limit on silence notices that it has gone.
        if (!session) connection.allowWaiting(false);
        if (options.direct ?? context.direct) info.route = way?.relayEnded ? 'direct' : 'relay';
        options.onStream?.(info);
        const content = counting(withinLimits(context, connection, stream), (bytes) =>
          dialer.progress({ phase: 'receiving', bytes }),
        );
        // The caller's signal, not the connection's: what has arrived is written out even if the relay has gone.
        const size = await deliver(
          content,
          typeof sink === 'function' ? await sink(info) : sink,
          options.signal,
        );
        // The stream is whole and written. Whether the pusher hears so is the pusher's to report.
        await way?.relayEnded;
        if (session) await confirm(context, connection, session, stream).catch(() => undefined);
        return size;
      });
    },
    STREAM_VERSION,
  );
}

async function confirm(
  context: Context,
  { transport }: RelayConnection,
  session: Session,
  stream: StreamTransfer,
): Promise<void> {
  await session.receive('end');
  await session.send({ type: 'receipt', ...makeReceipt(stream.end(), context.random(TOKEN_SIZE)) });
  await transport.finish(new PkError('connection-lost', 'the stream is over'), context.timeout);
}

async function openPiknikStream(
  context: Context,
  connection: RelayConnection,
  { keys, cid }: StreamScope,
): Promise<Arriving> {
  const reader = connection.session ? new Reader(connection.session.body, cutShort) : connection.reader;
  const header = await reader.own(STREAM_HEADER_SIZE);
  return {
    stream: new PiknikStream(keys, header, cid, await loadBulkBlake2b()).open(reader, freshness(context)),
    info: {},
  };
}

async function openChunks(
  context: Context,
  connection: RelayConnection,
  { keys, channel, cid }: StreamScope,
  opening: Opening,
  own: { lan: Lan; card: Card } | undefined,
): Promise<Arriving> {
  const session = sessionFor(connection, 'this pull');
  const {
    time,
    name,
    type,
    file,
    device,
    original,
    direct: place,
  } = manifestOf(context, { keys, cid }, channel, opening, 'stream');
  checkAge(time, freshness(context), 'stream');
  checkNotFromFuture(time, freshness(context), 'stream');
  const chunked = new ChunkedContent(keys, opening.head ?? NO_BYTES, cid);
  const way: Way =
    own && place
      ? await findWay(
          context,
          own.lan,
          { relay: connection, session },
          { key: chunked.directKey(), card: own.card, place },
        )
      : { source: session.body, endedEarly: cutShort };
  const stream = chunked.open(new Reader(way.source, way.endedEarly));
  if (!original) return { stream, info: { name, type, file, device }, way };

  // The limit on a stream's size is for what it expands to.
  let size = 0;
  const pieces = counting(
    unpackBlocks(await zlibOf(context), Reader.over(stream.pieces, doesNotExpand)),
    (bytes) => (size = bytes),
  );
  const sealedBytes = (): number => Math.max(size, stream.sealedBytes());
  return {
    stream: { ...stream, pieces, sealedBytes },
    info: { name, type, file: original.file, device },
    way,
  };
}
