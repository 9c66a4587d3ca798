// What a relay holds: its channels, and a channel's history.
import { MiB, utf8 } from '../../crypto/bytes.js';
import { piecesOf } from '../../protocol/connection.js';
import { hasCode } from '../../protocol/errors.js';
import { MAX_KEEP, type Listing } from '../../protocol/extended/messages.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { receiveAll } from '../connection/report.js';
import { collect } from '../content.js';
import { channelOf, isExtras, isPins, type CallOptions, type Context } from '../context.js';
import { asText, sniff } from '../media-type.js';
import { Download } from './download.js';
import { contentOf } from './format.js';
import { checkFresh, describeClip, skip, type ClipInfo } from './info.js';

export interface ChannelInfo {
  /** Empty for the default channel. */
  channel: string;
  /** These three are the relay's word. `bytes` is as stored. */
  clips: number;
  bytes: number;
  keep: number;
  newest: ClipInfo;
}

export interface HistoryEntry extends ClipInfo {
  /** What to give as `item` to paste or clear it. */
  item: number;
  /** What to give as `id` to paste or clear it. Unlike `item`, it stays the same as other clips come and go. */
  id: number;
  /** Set on a pin. Its `item` and `id` count among the pins, and its `channel` is the one that holds them. */
  pinned?: true;
}

export interface HistoryOptions extends CallOptions {
  /** Keep only the clips whose name, or whose text of up to 1 MiB, contains this, in any letter case and with any accents. */
  search?: string;
  /** List the pins, and not the history. */
  pinned?: boolean;
  /** @internal Given the text of each entry that has one of up to 1 MiB. */
  onText?: (text: string, entry: HistoryEntry) => void;
}

const MAX_CHANNELS = 10_000;
const MAX_SEARCHED = MiB;

/** A channel's clips as the relay lists them, newest first. */
export function listingsOf(dialer: Dialer, channel: string): Promise<Listing[]> {
  return dialer.asking(async (connection) => {
    const session = sessionFor(connection, 'history');
    await session.send({ type: 'history', channel });
    return receiveAll(session, 'clip', MAX_KEEP);
  });
}

/** The channels that hold a clip, by name. One in which no clip opens cannot be named, and is left out. */
export function list(context: Context, options: CallOptions): Promise<ChannelInfo[]> {
  const firstThatOpens = (id: string, listings: Listing[], told: CallOptions = {}): ClipInfo | undefined => {
    for (const listing of listings) {
      try {
        return describeClip(context, id, listing);
      } catch (error) {
        skip(told, error);
      }
    }
    return undefined;
  };
  return withDialer(context, options, async (dialer) => {
    const summaries = await dialer.asking(async (connection) => {
      const session = sessionFor(connection, 'list');
      await session.send({ type: 'list' });
      return receiveAll(session, 'channel', MAX_CHANNELS);
    });
    const channels: ChannelInfo[] = [];
    for (const { channel: id, clips, bytes, keep, newest: listing } of summaries) {
      let newest = firstThatOpens(id, [listing], options);
      if (!newest && clips > 1) newest = firstThatOpens(id, (await listingsOf(dialer, id)).slice(1));
      if (newest && !isExtras(newest.channel) && !isPins(newest.channel))
        channels.push({ channel: newest.channel, clips, bytes, keep, newest });
    }
    return channels.sort((a, b) => (a.channel < b.channel ? -1 : 1));
  });
}

/** Letters that Unicode does not split into a plain letter and an accent. */
const PLAIN = new Map(
  Object.entries({ ß: 'ss', æ: 'ae', œ: 'oe', ø: 'o', ł: 'l', đ: 'd', ħ: 'h', ı: 'i', ς: 'σ' }),
);

/** A text as a search sees it. The marks of scripts such as Devanagari and kana are no accents, and stay. */
export const folded = (text: string): string =>
  text
    .toLowerCase()
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .replace(/[\xdf-\u03c2]/g, (letter) => PLAIN.get(letter) ?? letter)
    .normalize('NFC');

const mayPeek = ({ once, size, compressedSize = 0 }: ClipInfo): boolean =>
  !once && Math.max(size, compressedSize) <= MAX_SEARCHED;

/** Whether it is a text that can be looked at. */
export const hasText = (info: ClipInfo): boolean => info.preview !== undefined && mayPeek(info);

/** The preview, if that is all of the text. */
export const wholePreview = ({ preview, size }: ClipInfo): string | undefined =>
  preview !== undefined && utf8(preview).length === size ? preview : undefined;

/** For a clip that `hasText`. It is `undefined` if only its start is text. */
async function textOf(
  context: Context,
  dialer: Dialer,
  channel: string,
  listing: Listing,
  info: ClipInfo,
): Promise<string | undefined> {
  return wholePreview(info) ?? asText(await peek(context, dialer, channel, listing, info));
}

/** Newest first. The search runs here: the relay sees which clips are read, but not what is looked for. */
export async function history(context: Context, options: HistoryOptions): Promise<HistoryEntry[]> {
  const { id } = channelOf(context, options);
  return withDialer(context, options, async (dialer) =>
    entriesOf(context, dialer, id, await listingsOf(dialer, id), options),
  );
}

/** Those of `listings` that open, have not expired, and match the search. */
export async function entriesOf(
  context: Context,
  dialer: Dialer,
  channel: string,
  listings: Listing[],
  options: HistoryOptions,
): Promise<HistoryEntry[]> {
  const wanted = folded(options.search ?? '');
  const matches = (text: string | undefined): boolean => folded(text ?? '').includes(wanted);
  const entries: HistoryEntry[] = [];
  for (const [index, listing] of listings.entries()) {
    let entry: HistoryEntry, text: string | undefined;
    try {
      const info = describeClip(context, channel, listing);
      checkFresh(context, info);
      // A piknik client's clip has no manifest, so only its content can tell what it is.
      const content =
        info.type === undefined && mayPeek(info)
          ? await peek(context, dialer, channel, listing, info)
          : undefined;
      if (content) text = asText(content);
      else if ((wanted !== '' || options.onText) && hasText(info))
        text = await textOf(context, dialer, channel, listing, info);
      entry = { item: index + 1, id: listing.sequence, ...(content && sniff(content)), ...info };
      if (isPins(info.channel)) entry.pinned = true;
    } catch (error) {
      if (!hasCode(error, 'expired', 'empty')) skip(options, error);
      continue;
    }
    if (!matches(entry.name) && !matches(text)) continue;
    entries.push(entry);
    if (text !== undefined) options.onText?.(text, entry);
  }
  return entries;
}

/** Reads a small clip without claiming it. It fails with `empty` if the clip has gone meanwhile. */
export async function peek(
  context: Context,
  dialer: Dialer,
  channel: string,
  listing: Listing,
  info: ClipInfo,
): Promise<Uint8Array> {
  try {
    const download = await Download.start(context, dialer, {
      channel,
      sequence: listing.sequence,
      peek: true,
    });
    const content = await collect(contentOf(context, channel, listing, info, piecesOf(download.read)));
    await download.release();
    return content;
  } catch (error) {
    dialer.hangUp();
    throw error;
  }
}
