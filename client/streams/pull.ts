import { loadBulkBlake2b } from '../../crypto/blake2b-bulk.js';
import { NO_BYTES } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import type { Address } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { cutShort } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, TOKEN_SIZE, type Opening, type Receipt } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import { STREAM_HEADER_SIZE } from '../../protocol/piknik/stream.js';
import { Reader } from '../../protocol/reader.js';
import { checkAge, checkNotFromFuture } from '../../protocol/sealing/checks.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { sealCard, type ResumingCard, type StreamScope } from '../../protocol/sealing/direct.js';
import type { OpenedManifest } from '../../protocol/sealing/manifest.js';
import { PiknikStream } from '../../protocol/sealing/piknik-stream.js';
import { makeReceipt, type StreamTransfer } from '../../protocol/sealing/stream.js';
import { manifestOf, type ClipInfo } from '../clips/info.js';
import { unpackBlocks } from '../compression/blocks.js';
import { zlibOf } from '../compression/clips.js';
import { doesNotExpand } from '../compression/zlib.js';
import { checkChannel, sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { counting, deliver, type Sink } from '../content.js';
import { channelOf, freshness, keysAt, type Context } from '../context.js';
import { makeCard } from '../direct/card.js';
import { findWay, type Way } from '../direct/race-puller.js';
import { relayPath, type Route } from '../paths/path.js';
import { Receiver } from '../paths/receiver.js';
import type { Terms } from '../paths/tie.js';
import type { Lan } from '../platform.js';
import { contentId, prepareDirect, withinLimits, type StreamOptions } from './limits.js';
import { requestPull } from './piknik-relay.js';

/** What a stream's sender says of it. A piknik stream says nothing. */
export type StreamInfo = Pick<ClipInfo, 'name' | 'type' | 'file' | 'device'> & {
  /** Set if the direct path is on: the way that it comes. It changes when the stream moves. */
  route?: Route;
  /** Set with `route`, at the end of a stream that can move: the sealed bytes that came directly. */
  directBytes?: number;
};

export interface PullOptions extends StreamOptions {
  /** Called once the relay has accepted this puller: a push from then on reaches it. */
  onWaiting?: () => void;
  /** Told what the stream is, before any of its content. */
  onStream?: (info: StreamInfo) => void;
  /** Told when the stream moves to the direct path, or back to the relay. */
  onRoute?: (route: Route) => void;
}

/** What the relay has announced, and to whom. */
interface Announced {
  context: Context;
  dialer: Dialer;
  connection: RelayConnection;
  scope: StreamScope;
  lan: Lan | undefined;
  /** Absent if the relay is too old to take offers. */
  card: ResumingCard | undefined;
  opening: Opening;
  seen?: Address;
  options: PullOptions;
}

/** How a stream's body comes, and how its sender is told of its end. */
interface Carrier {
  reader: Reader;
  route: Route;
  /** Ends a wait for the body. */
  fail: (error: Error) => void;
  confirm?(receipt: Receipt): Promise<void>;
  close?(): Promise<void>;
}

interface Arriving {
  stream: StreamTransfer;
  info: StreamInfo;
  carrier: Carrier;
}

/** Returns the size of the stream. */
export async function pull(
  given: Context,
  sink: Sink | ((info: StreamInfo) => Sink | Promise<Sink>),
  options: PullOptions,
): Promise<number> {
  const cid = contentId(options);
  const channel = channelOf(given, options).id;
  const { context, lan } = await prepareDirect(given, options);

  return withDialer(
    context,
    options,
    async (dialer) => {
      checkChannel(await dialer.connection(), channel);
      const awaitStream = async (connection: RelayConnection): Promise<Announced> => {
        const { session } = connection;
        const scope = { keys: keysAt(context, connection.epoch), channel, cid };
        const card = connection.notice && makeCard(context, connection, lan);
        const offer = card && {
          card: sealCard(scope, card, (length) => context.random(length)),
          resumes: true,
        };
        await (session ? session.send({ type: 'pull', channel, offer }) : requestPull(connection));
        const seen = (await session?.receive('accepted'))?.seen;
        dialer.recovered();
        options.onWaiting?.();
        if (!session) await loadBulkBlake2b();
        connection.allowWaiting();
        const opening = (await session?.receive('stream')) ?? {};
        return { context, dialer, connection, scope, lan, card, opening, seen, options };
      };
      // Until the stream starts, a new connection is as good as the old one. As in piknik, a relay that stops ends the wait.
      const announced = await dialer.retrying(awaitStream, { outlastsRelay: false });

      return dialer.once(async () => {
        const isChunked = announced.opening.head ?? channel !== DEFAULT_CHANNEL;
        const { stream, info, carrier } = await (isChunked
          ? openChunks(announced)
          : openPiknikStream(announced));
        try {
          if (options.direct ?? context.direct) info.route = carrier.route;
          options.onStream?.(info);
          const content = counting(withinLimits(context, stream, carrier.fail), (bytes) =>
            dialer.progress({ phase: 'receiving', bytes }),
          );
          // The caller's signal, not the connection's: what has arrived is written out even if the relay has gone.
          const size = await deliver(
            content,
            typeof sink === 'function' ? await sink(info) : sink,
            options.signal,
          );
          // The stream is whole and written. Whether the pusher hears so is the pusher's to report.
          await carrier
            .confirm?.(makeReceipt(stream.end(), context.random(TOKEN_SIZE)))
            .catch(() => undefined);
          return size;
        } finally {
          await carrier.close?.();
        }
      });
    },
    STREAM_VERSION,
  );
}

/** For a stream that lasts as long as its connection. */
function overSession({ context, connection }: Announced, session: Session, way?: Way): Carrier {
  return {
    reader: new Reader(way?.source ?? session.body, way?.endedEarly ?? cutShort),
    route: way?.relayEnded ? 'direct' : 'relay',
    fail: connection.close,
    async confirm(receipt) {
      await way?.relayEnded;
      await session.receive('end');
      await session.send({ type: 'receipt', ...receipt });
      await connection.transport.finish(
        new PkError('connection-lost', 'the stream is over'),
        context.timeout,
      );
    },
  };
}

function resumably(
  { context, dialer, connection, scope, opening, seen, options }: Announced,
  card: ResumingCard,
  info: StreamInfo,
  { shared, direct }: { shared?: boolean; direct?: Terms['direct'] },
): Required<Carrier> {
  const first = relayPath(connection);
  first.vantage.seen = seen;
  dialer.outlastCall();
  const terms = {
    context,
    scope,
    opening: { head: opening.head ?? NO_BYTES },
    direct,
    onRetry: options.onRetry,
  };
  const onRoute = (route: Route): void => {
    info.route = route;
    options.onRoute?.(route);
  };
  const receiver = new Receiver(terms, card, first, { isShared: shared, onRoute });
  onAbort(dialer.signal, onAbort(options.signal, receiver.fail));
  return {
    reader: new Reader(receiver.source, cutShort),
    route: 'relay',
    fail: receiver.fail,
    confirm(receipt) {
      if (info.route) info.directBytes = receiver.directBytes;
      return receiver.confirm(receipt);
    },
    close: () => receiver.close(),
  };
}

async function openPiknikStream(announced: Announced): Promise<Arriving> {
  const { context, connection, scope } = announced;
  const { session, reader, close } = connection;
  const carrier: Carrier = session
    ? overSession(announced, session)
    : { reader, route: 'relay', fail: close };
  const header = await carrier.reader.own(STREAM_HEADER_SIZE);
  // piknik's relay has no heartbeat, so only a limit on silence notices that it has gone.
  if (!session) connection.allowWaiting(false);
  const opened = new PiknikStream(scope.keys, header, scope.cid, await loadBulkBlake2b());
  return { stream: opened.open(carrier.reader, freshness(context)), info: {}, carrier };
}

/** A pusher that can resume would wait for a puller that just left, so it is told of a refusal. */
async function acceptedManifest(announced: Announced): Promise<OpenedManifest> {
  const { context, scope, card, opening } = announced;
  try {
    const manifest = manifestOf(context, scope, scope.channel, opening, 'stream');
    checkAge(manifest.time, freshness(context), 'stream');
    checkNotFromFuture(manifest.time, freshness(context), 'stream');
    return manifest;
  } catch (error) {
    if (card && opening.resumable) await resumably(announced, card, {}, {}).close();
    throw error;
  }
}

async function openChunks(announced: Announced): Promise<Arriving> {
  const { context, connection, scope, lan, card, opening } = announced;
  const session = sessionFor(connection, 'this pull');
  const { name, type, file, device, original, resumable, direct: place } = await acceptedManifest(announced);
  const zlib = original && (await zlibOf(context));
  const info = { name, type, file: original ? original.file : file, device };
  const chunked = new ChunkedContent(scope.keys, opening.head ?? NO_BYTES, scope.cid);
  const key = chunked.directKey();
  let carrier: Carrier;
  if (card && resumable) {
    const direct = lan && resumable.direct ? { lan, key } : undefined;
    carrier = resumably(announced, card, info, { ...resumable, direct });
  } else {
    const way =
      lan &&
      card &&
      place &&
      (await findWay(context, lan, { relay: connection, session }, { key, card, place }));
    carrier = overSession(announced, session, way);
  }
  const stream = chunked.open(carrier.reader);
  if (!zlib) return { stream, info, carrier };

  // The limit on a stream's size is for what it expands to.
  let size = 0;
  const pieces = counting(
    unpackBlocks(zlib, Reader.over(stream.pieces, doesNotExpand)),
    (bytes) => (size = bytes),
  );
  const sealedBytes = (): number => Math.max(size, stream.sealedBytes());
  return { stream: { ...stream, pieces, sealedBytes }, info, carrier };
}
