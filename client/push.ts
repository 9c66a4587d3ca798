import { loadBulkBlake2b } from '../crypto/blake2b-bulk.js';
import type { Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import { STREAM_VERSION } from '../protocol/piknik/handshake.js';
import { NONCE_PREFIX_SIZE, PiknikStream, piknikStreamHeader } from '../protocol/sealing/piknik-stream.js';
import { counting, readContent } from './content.js';
import { signerOf, type Context } from './context.js';
import { withRelay } from './link.js';
import { requestPush } from './piknik/streams.js';
import { contentId, withinLimits, type StreamOptions } from './stream-limits.js';

export interface PushResult {
  /** Bytes of content. */
  size: number;
}

export async function push(context: Context, content: Pieces, options: StreamOptions): Promise<PushResult> {
  const signer = signerOf(context);
  const cid = contentId(options);
  const createHash = await loadBulkBlake2b();
  return withRelay(context, STREAM_VERSION, options, async (link) => {
    await requestPush(link);
    // The relay says no more, so whatever ends this read is the end of the connection.
    link.connection.setPatience({ read: Infinity });
    link.reader
      .atEnd()
      .then(() => link.fail(new PkError('connection-lost', 'the relay ended the stream')), link.fail);

    let size = 0;
    const input = counting(readContent(content, link.signal), (bytes) =>
      link.progress({ phase: 'sending', bytes: (size = bytes) }),
    );
    const header = piknikStreamHeader(context.keys, context.now(), context.random(NONCE_PREFIX_SIZE));
    const stream = new PiknikStream(context.keys, header, cid, createHash).seal(signer, input);
    for await (const piece of withinLimits(context, link, stream)) await link.connection.write([piece]);
    return { size };
  });
}
