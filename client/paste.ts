import { PkError } from '../protocol/errors.js';
import { BLOB_OVERHEAD, verifyBlob } from '../protocol/piknik/blob.js';
import { CLIP_VERSION } from '../protocol/piknik/handshake.js';
import { openBlob } from '../protocol/sealing/blob.js';
import { checkAge } from '../protocol/sealing/checks.js';
import { SECOND } from '../protocol/units.js';
import { counting, deliver, type Sink } from './content.js';
import { freshness, type CallOptions, type Context } from './context.js';
import { withRelay } from './link.js';
import { requestBlob } from './piknik/clips.js';

/** Returns the size of the clip. */
export async function paste(
  context: Context,
  sink: Sink,
  options: CallOptions,
  move: boolean,
): Promise<number> {
  const spool = context.createSpool();
  try {
    await withRelay(context, CLIP_VERSION, options, async (link) => {
      const header = await requestBlob(link, move);
      if (!header) throw new PkError('empty', 'the clipboard is empty');
      checkAge(header.timestamp * SECOND, freshness(context), 'clip');
      const onCount = (bytes: number): void =>
        link.progress({ phase: 'receiving', bytes, total: header.length });
      const pieces = counting(link.reader.take(header.length), onCount);
      await verifyBlob(context.keys.verifier, header, pieces, (piece) => spool.append(piece));
    });
    const total = spool.length - BLOB_OVERHEAD;
    const onCount = (bytes: number): void => options.onProgress?.({ phase: 'writing', bytes, total });
    return await deliver(counting(await openBlob(context.keys, spool), onCount), sink, options.signal);
  } finally {
    await spool.close();
  }
}
