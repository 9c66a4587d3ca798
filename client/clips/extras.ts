// What goes with a channel's texts, and must not reach those who read the channel: their HTML, and word that one is
// withdrawn. Both are clips on a second channel, so relays, piknik and an older pk need to know nothing of them.
import { toHex, utf8 } from '../../crypto/bytes.js';
import { aeadOpen, aeadSeal, KEY_SIZE, sha256, TAG_SIZE, type AeadInput } from '../../crypto/primitives.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { piecesOfBytes } from '../content.js';
import { channelOf, extrasOf, type CallOptions, type Context } from '../context.js';
import { clear } from './clear.js';
import { copy } from './copy.js';
import type { CopyOptions } from './draft.js';
import { history } from './history.js';
import { HtmlKey, type ClipInfo } from './info.js';
import { pasteBytes } from './paste.js';
import { watch } from './watch.js';

const HTML = 'application/x-pk-html-1';
const WITHDRAWAL = 'application/x-pk-withdrawal-1';
/** Room for the extras of machines that copy at the same moment. */
const LEAST_KEPT = 4;

/** A clip as its sender knows it. */
export type Sent = Pick<ClipInfo, 'channel' | 'device' | 'time'>;

export const isSameClip = (one: Sent, other: Sent): boolean =>
  one.channel === other.channel && one.device === other.device && one.time === other.time;

/** The key is used once. */
const sealing = (key: Uint8Array): AeadInput => ({ key, nonce: new Uint8Array(12), associated: utf8(HTML) });

async function store(context: Context, content: Uint8Array, options: CopyOptions): Promise<void> {
  const { signal, onRetry, ttl, name, type, keep = context.keep ?? 1 } = options;
  await copy(context, piecesOfBytes(content), {
    channel: extrasOf(channelOf(context, options).name),
    keep: Math.max(keep, LEAST_KEPT),
    compress: false,
    ...{ signal, onRetry, ttl, name, type },
  });
}

/**
 * Stores the HTML of a text that is about to be copied with `options`. Only that text's manifest gets the key, so
 * deleting the text ends both. `undefined` if the relay or this key cannot keep it: the text then goes alone.
 */
export async function storeHtml(
  context: Context,
  html: Uint8Array,
  options: CopyOptions,
): Promise<HtmlKey | undefined> {
  // A history shows the manifest of a read-once clip without spending it.
  if (options.once) return undefined;
  const key = context.random(KEY_SIZE);
  const sealed = aeadSeal(sealing(key), html);
  const digest = sha256(sealed);
  try {
    await store(context, sealed, { ...options, type: HTML, name: toHex(digest) });
    return new HtmlKey({ key, digest });
  } catch (error) {
    if (hasCode(error, 'unsupported', 'denied', 'limit', 'too-large', 'store-full')) return undefined;
    throw error;
  }
}

/** `undefined` if the clip has none, or it is gone, out of this key's reach or over `maxBytes`. */
export async function fetchHtml(
  context: Context,
  { channel: name, html }: Pick<ClipInfo, 'channel' | 'html'>,
  maxBytes: number,
  signal?: AbortSignal,
): Promise<Uint8Array | undefined> {
  if (!html) return undefined;
  const { key, digest } = html.reveal();
  const call = { channel: extrasOf(name), signal };
  try {
    const entry = (await history(context, call)).find((each) => each.name === toHex(digest));
    if (!entry) return undefined;
    const onClip = ({ size }: ClipInfo): void => {
      if (size > maxBytes + TAG_SIZE) throw new PkError('too-large', 'the HTML is too large');
    };
    const sealed = await pasteBytes(context, { ...call, id: entry.id, onClip });
    const opened = toHex(sha256(sealed)) === toHex(digest) && aeadOpen(sealing(key), sealed);
    if (!opened) throw new PkError('unverified', 'the HTML is not what was sent with the text');
    return opened;
  } catch (error) {
    if (hasCode(error, 'denied', 'empty', 'expired', 'too-large')) return undefined;
    throw error;
  }
}

/** Deletes a clip that this device sent, and tells the agents that may hold it. */
export async function withdraw(context: Context, clip: Sent, { signal }: CallOptions): Promise<void> {
  const call = { channel: clip.channel, signal };
  const ignoring =
    (...codes: PkError['code'][]) =>
    (error: unknown): undefined => {
      if (!hasCode(error, ...codes)) throw error;
    };
  const deleting = async (): Promise<void> => {
    for (const entry of await history(context, call))
      if (isSameClip(entry, clip)) await clear(context, { ...call, id: entry.id }).catch(ignoring('empty'));
  };
  // A key that may only write can still tell the others, and one that is limited to the channel can still delete.
  await Promise.all([
    deleting(),
    store(context, utf8('withdrawn'), { ...call, type: WITHDRAWAL, name: String(clip.time) }).catch(
      ignoring('denied'),
    ),
  ]);
}

/** Yields each clip of the channel that its sender withdraws. It reconnects for ever. */
export async function* withdrawals(context: Context, { signal }: CallOptions): AsyncGenerator<Sent> {
  const channel = channelOf(context, {}).name;
  for await (const { info } of watch(context, { channel: extrasOf(channel), maxSize: 0, signal }))
    if (info.type === WITHDRAWAL) yield { channel, device: info.device, time: Number(info.name) };
}
