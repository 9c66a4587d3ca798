import { Scratch } from '../crypto/bytes.js';
import { piecesOf, type Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import { CHUNK_RECORD, CHUNK_SIZE, cutShort } from '../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL } from '../protocol/extended/messages.js';
import { Reader } from '../protocol/reader.js';
import { ChunkedContent } from '../protocol/sealing/chunked.js';
import { openBody } from './clip-body.js';
import { checkFresh, openListing, type ClipInfo } from './clip-info.js';
import { counting, deliver, type Sink } from './content.js';
import { channelOf, keysAt, type CallOptions, type Context } from './context.js';
import { Download } from './extended/download.js';
import { withLine } from './line.js';
import { sessionFor } from './link.js';
import { pasteFromPiknik } from './piknik/paste.js';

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

/** Gives the place that a clip goes to, once it is known what the clip is. */
export type OpenSink = (info: ClipInfo, isLastCopy: boolean) => Sink | Promise<Sink>;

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

  return withLine(context, options, async (line) => {
    const link = await line.link();
    if (channel !== DEFAULT_CHANNEL) sessionFor(link, 'a named channel');
    if ((item ?? id) !== undefined) sessionFor(link, '-item');
    if (wait) sessionFor(link, '-wait');
    if (!link.session) return pasteFromPiknik(context, line, openSink, options, move);

    const download = await Download.start(context, line, { channel, item, sequence: id, wait, move });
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

    const total = info.size;
    const isBlob = channel === DEFAULT_CHANNEL;
    const received = (start: number): Pieces =>
      counting(piecesOf(download.read), (bytes) =>
        line.progress({ phase: 'receiving', bytes: Math.min(start + bytes, total), total }),
      );
    const written = (bytes: number): void => line.progress({ phase: 'writing', bytes, total });
    const content = isBlob
      ? counting(openBody(context, channel, clip, received(0)), written)
      : await openChunks(
          Object.assign(new ChunkedContent(keysAt(context, clip.epoch), clip.head), {
            expectedDigest: digest,
          }),
          download,
          received,
          sink,
          options,
        );
    await deliver(content, sink, signal);
    await download.confirm();
    return info;
  });
}

/** Skips what the sink already holds of the clip, once that has verified again. */
async function openChunks(
  chunked: ChunkedContent,
  download: Download,
  received: (start: number) => Pieces,
  { checkpoints }: Sink,
  { signal, onResume }: PasteOptions,
): Promise<Pieces> {
  const scratch = new Scratch();
  const first = await checkpoints?.recover((...chunk) => !signal?.aborted && chunked.held(...chunk, scratch));
  signal?.throwIfAborted();
  if (first) {
    download.skipTo(first * CHUNK_RECORD);
    onResume?.(first * CHUNK_SIZE);
  }
  const reader = Reader.over(received((first ?? 0) * CHUNK_SIZE), cutShort);
  return chunked.open(reader, first, (index, signature) => checkpoints?.note(index, signature)).pieces;
}
