import { Collector } from '../../crypto/bytes.js';
import { piecesOf } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { CHUNK_RECORD, CHUNK_SIZE } from '../../protocol/extended/chunks.js';
import { checkChannel, sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { collectingIn, counting, deliver } from '../content.js';
import { channelOf, type CallOptions, type Context } from '../context.js';
import { Download } from './download.js';
import { readerOf } from './format.js';
import { checkFresh, openListing, type ClipInfo, type OpenSink } from './info.js';
import { pasteFromPiknik } from './piknik-paste.js';

export interface PasteOptions extends CallOptions {
  /** A place in the channel's history, where 1 is the newest. */
  item?: number;
  /** In place of `item`: the `id` of an entry of the history. */
  id?: number;
  /** Take a pin, and not a clip of the history. */
  pinned?: boolean;
  /** Wait for a clip if there is none. */
  wait?: boolean;
  /** Told what the clip is, before any of its content. */
  onClip?: (info: ClipInfo) => void;
  /** @internal Told how much a sink already held. */
  onResume?: (bytes: number) => void;
  /** @internal Somebody waits to hear that the clip has arrived whole, although it stays on the relay. */
  isAwaited?: boolean;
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
    checkChannel(connection, channel);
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
    const onReceived = (bytes: number): void => {
      const share = compressedSize === total ? bytes : Math.ceil((bytes / compressedSize) * total);
      dialer.progress({ phase: 'receiving', bytes: Math.min(share, total), total });
    };
    const content = await readerOf(channel).fetch(
      context,
      { ...clip, digest },
      {
        info,
        signal,
        checkpoints: sink.checkpoints,
        onWritten: (bytes) => dialer.progress({ phase: 'writing', bytes, total }),
        bodyFrom(chunk, heldBytes) {
          if (chunk > 0) download.skipTo(chunk * CHUNK_RECORD);
          if (heldBytes > 0) options.onResume?.(heldBytes);
          return counting(piecesOf(download.read), (bytes) => onReceived(chunk * CHUNK_SIZE + bytes));
        },
      },
    );
    await deliver(content, sink, signal);
    await download.confirm();
    if (options.isAwaited && !clip.claimed) await download.reportWhole(options.onWarning);
    return info;
  });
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
