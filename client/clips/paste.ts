import { Collector, Scratch } from '../../crypto/bytes.js';
import { piecesOf, type Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { CHUNK_RECORD, CHUNK_SIZE, cutShort } from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL } from '../../protocol/extended/messages.js';
import { Reader } from '../../protocol/reader.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { collectingIn, counting, deliver, type Checkpoints } from '../content.js';
import { channelOf, keysAt, type CallOptions, type Context } from '../context.js';
import { pasteFromPiknik } from '../piknik/paste.js';
import { expanded, openBody } from './body.js';
import { Download } from './download.js';
import { checkFresh, openListing, type ClipInfo, type OpenSink } from './info.js';

export interface PasteOptions extends CallOptions {
  /** A place in the channel's history, where 1 is the newest. */
  item?: number;
  /** In place of `item`: the `id` of an entry of the history. */
  id?: number;
  /** Wait for a clip if there is none. */
  wait?: boolean;
  /** Told what the clip is, before any of its content. */
  onClip?: (info: ClipInfo) => void;
  /** @internal Told how much a sink already held. */
  onResume?: (bytes: number) => void;
}

export async function paste(
  context: Context,
  openSink: OpenSink,
  options: PasteOptions,
  move: boolean,
): Promise<ClipInfo> {
  const { item, id, wait, signal } = options;
  const channel = channelOf(context, options).id;
  if (item !== undefined && !(Number.isSafeInteger(item) && item >= 1))
    throw new PkError('invalid', 'items are counted from 1');

  return withDialer(context, options, async (dialer) => {
    const connection = await dialer.connection();
    if (channel !== DEFAULT_CHANNEL) sessionFor(connection, 'a named channel');
    if ((item ?? id) !== undefined) sessionFor(connection, '-item');
    if (wait) sessionFor(connection, '-wait');
    if (!connection.session) return pasteFromPiknik(context, dialer, openSink, options, move);

    const download = await Download.start(context, dialer, { channel, item, sequence: id, wait, move });
    const { clip } = download;
    const { info, digest } = openListing(context, channel, clip);
    checkFresh(context, info);
    if ((move || info.once) && !clip.claimed)
      throw new PkError('unverified', 'the relay offered the clip without claiming it');
    if (info.retired)
      options.onWarning?.(
        new PkError(
          'stale',
          "this clip is from before the group's keys were changed. A revoked device can read it, and could have forged it",
        ),
      );
    options.onClip?.(info);
    const sink = await openSink(info, clip.claimed ?? false);

    const { size: total, compressedSize = total } = info;
    const received = (start: number): Pieces =>
      counting(piecesOf(download.read), (bytes) => {
        const share =
          compressedSize === total ? start + bytes : Math.ceil(((start + bytes) / compressedSize) * total);
        dialer.progress({ phase: 'receiving', bytes: Math.min(share, total), total });
      });
    const written = (bytes: number): void => dialer.progress({ phase: 'writing', bytes, total });
    const bodyFrom = (chunk: number, heldBytes: number): Reader => {
      if (chunk > 0) download.skipTo(chunk * CHUNK_RECORD);
      if (heldBytes > 0) options.onResume?.(heldBytes);
      return Reader.over(received(chunk * CHUNK_SIZE), cutShort);
    };
    let content: Pieces;
    if (channel === DEFAULT_CHANNEL) {
      content = counting(
        expanded(context, channel, info, openBody(context, channel, clip, received(0))),
        written,
      );
    } else {
      const chunked = Object.assign(new ChunkedContent(keysAt(context, clip.epoch), clip.head), {
        expectedDigest: digest,
      });
      const { checkpoints } = sink;
      if (!checkpoints) content = expanded(context, channel, info, chunked.open(bodyFrom(0, 0)).pieces);
      else if (info.compressedSize === undefined)
        content = await resumeChunks(chunked, checkpoints, signal, bodyFrom);
      else
        content = await (
          await import('../compression/clips.js')
        ).resumeBlocks(context, chunked, { checkpoints, size: total, signal }, bodyFrom);
    }
    await deliver(content, sink, signal);
    await download.confirm();
    return info;
  });
}

/** Skips what the sink already holds of the clip, once that has verified again. */
async function resumeChunks(
  chunked: ChunkedContent,
  checkpoints: Checkpoints,
  signal: AbortSignal | undefined,
  bodyFrom: (chunk: number, heldBytes: number) => Reader,
): Promise<Pieces> {
  const scratch = new Scratch();
  const first = await checkpoints.recover((...chunk) => !signal?.aborted && chunked.held(...chunk, scratch));
  signal?.throwIfAborted();
  return chunked.open(bodyFrom(first, first * CHUNK_SIZE), first, (index, signature) =>
    checkpoints.note(index, signature),
  ).pieces;
}

/** `onClip` must refuse a clip that is too large for memory. */
export async function pasteBytes(
  context: Context,
  options: PasteOptions & Required<Pick<PasteOptions, 'onClip'>>,
): Promise<Uint8Array> {
  const whole = new Collector();
  await paste(context, () => collectingIn(whole), options, false);
  return whole.bytes;
}
