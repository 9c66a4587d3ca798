import { loadBulkBlake2b } from '../crypto/blake2b-bulk.js';
import { STREAM_VERSION } from '../protocol/piknik/handshake.js';
import { STREAM_HEADER_SIZE } from '../protocol/piknik/stream.js';
import { PiknikStream } from '../protocol/sealing/piknik-stream.js';
import { counting, deliver, type Sink } from './content.js';
import { freshness, type Context } from './context.js';
import { withRelay } from './link.js';
import { requestPull } from './piknik/streams.js';
import { contentId, withinLimits, type StreamOptions } from './stream-limits.js';

export interface PullOptions extends StreamOptions {
  /** Called once the relay has accepted this puller: a push from then on reaches it. */
  onWaiting?: () => void;
}

/** Returns the size of the stream. */
export async function pull(context: Context, sink: Sink, options: PullOptions): Promise<number> {
  const cid = contentId(options);
  return withRelay(context, STREAM_VERSION, options, async (link) => {
    await requestPull(link);
    options.onWaiting?.();
    const createHash = await loadBulkBlake2b();
    link.connection.setPatience({ read: Infinity });
    const header = await link.reader.own(STREAM_HEADER_SIZE);
    link.connection.setPatience({ read: context.dataTimeout });

    const stream = new PiknikStream(context.keys, header, cid, createHash).open(
      link.reader,
      freshness(context),
    );
    const content = counting(withinLimits(context, link, stream), (bytes) =>
      link.progress({ phase: 'receiving', bytes }),
    );
    // The caller's signal, not the link's: what has arrived is written out even if the relay has gone.
    return deliver(content, sink, options.signal);
  });
}
