import { loadBulkBlake2b } from '../crypto/blake2b-bulk.js';
import { NO_BYTES } from '../crypto/bytes.js';
import { PkError } from '../protocol/errors.js';
import { cutShort } from '../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, TOKEN_SIZE, type Opening } from '../protocol/extended/messages.js';
import type { Session } from '../protocol/extended/session.js';
import { STREAM_VERSION } from '../protocol/piknik/handshake.js';
import { STREAM_HEADER_SIZE } from '../protocol/piknik/stream.js';
import { Reader } from '../protocol/reader.js';
import { checkAge, checkNotFromFuture } from '../protocol/sealing/checks.js';
import { ChunkedContent } from '../protocol/sealing/chunked.js';
import { PiknikStream } from '../protocol/sealing/piknik-stream.js';
import { makeReceipt, type StreamTransfer } from '../protocol/sealing/stream.js';
import { manifestOf } from './clip-info.js';
import { counting, deliver, type Sink } from './content.js';
import { channelOf, freshness, keysAt, type Context } from './context.js';
import { withLine } from './line.js';
import { sessionFor, type Link } from './link.js';
import { requestPull } from './piknik/streams.js';
import { contentId, withinLimits, type StreamOptions } from './stream-limits.js';

export interface PullOptions extends StreamOptions {
  /** Called once the relay has accepted this puller: a push from then on reaches it. */
  onWaiting?: () => void;
}

/** Returns the size of the stream. */
export async function pull(context: Context, sink: Sink, options: PullOptions): Promise<number> {
  const cid = contentId(options);
  const channel = channelOf(context, options).id;

  return withLine(
    context,
    options,
    async (line) => {
      if (channel !== DEFAULT_CHANNEL) sessionFor(await line.link(), 'a named channel');
      const awaitStream = async (link: Link): Promise<Opening> => {
        if (link.session) await link.session.send({ type: 'pull', channel });
        await (link.session ? link.session.receive('accepted') : requestPull(link));
        line.recovered();
        options.onWaiting?.();
        if (channel === DEFAULT_CHANNEL) await loadBulkBlake2b();
        link.allowWaiting();
        return link.session ? link.session.receive('stream') : {};
      };
      // Until the stream starts, a new connection is as good as the old one. As in piknik, a relay that stops ends the wait.
      const opening = await line.retrying(awaitStream, { outlastsRelay: false });

      return line.once(async (link) => {
        const { session } = link;
        const reader = session ? new Reader(session.body, cutShort) : link.reader;
        const current = { ...context, keys: keysAt(context, link.epoch) };
        const stream =
          channel === DEFAULT_CHANNEL
            ? await openPiknikStream(current, reader, cid)
            : openChunks(current, channel, opening, reader, cid);
        // piknik's relay has no heartbeat, so only a limit on silence notices that it has gone.
        if (!session) link.allowWaiting(false);
        const content = counting(withinLimits(context, link, stream), (bytes) =>
          line.progress({ phase: 'receiving', bytes }),
        );
        // The caller's signal, not the link's: what has arrived is written out even if the relay has gone.
        const size = await deliver(content, sink, options.signal);
        // The stream is whole and written. Whether the pusher hears so is the pusher's to report.
        if (session) await confirm(context, link, session, stream).catch(() => undefined);
        return size;
      });
    },
    STREAM_VERSION,
  );
}

async function confirm(
  context: Context,
  { connection }: Link,
  session: Session,
  stream: StreamTransfer,
): Promise<void> {
  await session.receive('end');
  await session.send({ type: 'receipt', ...makeReceipt(stream.end(), context.random(TOKEN_SIZE)) });
  await connection.finish(new PkError('connection-lost', 'the stream is over'), context.timeout);
}

async function openPiknikStream(context: Context, reader: Reader, cid: Uint8Array): Promise<StreamTransfer> {
  const header = await reader.own(STREAM_HEADER_SIZE);
  return new PiknikStream(context.keys, header, cid, await loadBulkBlake2b()).open(
    reader,
    freshness(context),
  );
}

function openChunks(
  context: Context,
  channel: string,
  opening: Opening,
  reader: Reader,
  cid: Uint8Array,
): StreamTransfer {
  const { time } = manifestOf({ keys: context.keys, cid }, channel, opening, 'stream');
  checkAge(time, freshness(context), 'stream');
  checkNotFromFuture(time, freshness(context), 'stream');
  return new ChunkedContent(context.keys, opening.head ?? NO_BYTES, cid).open(reader);
}
