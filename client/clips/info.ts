// What a receiver may believe about a clip, from its manifest.
import { hasCode, PkError } from '../../protocol/errors.js';
import { checkHeader, type ContentKind } from '../../protocol/extended/chunks.js';
import { bodyLength, formatOf } from '../../protocol/extended/clip-format.js';
import type { Listing, Opening } from '../../protocol/extended/messages.js';
import { BLOB_OVERHEAD } from '../../protocol/piknik/blob.js';
import type { Channel } from '../../protocol/sealing/channel.js';
import { checkAge, checkKeyId, checkNotFromFuture } from '../../protocol/sealing/checks.js';
import { openManifest, type ManifestScope, type OpenedManifest } from '../../protocol/sealing/manifest.js';
import { formatDuration, LAST_TIME } from '../../protocol/units.js';
import type { Sink } from '../content.js';
import { freshness, isPins, keysAt, type CallOptions, type Context } from '../context.js';

/** A clip from a piknik client, or through a piknik relay, has only the first five. */
export interface ClipInfo {
  /** Empty for the default channel. */
  channel: string;
  /** Bytes of content. */
  size: number;
  /** Unix milliseconds, by the sender's clock. */
  time: number;
  /** It is deleted by the first paste. */
  once: boolean;
  /** Set if it has no manifest. Only the content is then signed, so it may be an old clip under a new time. */
  manifest?: false;
  expires?: number;
  device?: string;
  /** Only on an enrolled device: whether the sender's own key has signed for `device`, which is then the roster's name. */
  deviceSigned?: boolean;
  /** It is under keys that have been changed since, so a revoked device can read it, and could have made it. */
  retired?: true;
  /** A media type. */
  type?: string;
  /** A file name, as the sender gave it. It is not safe to use as a path. */
  name?: string;
  /** What the maker of a link says to its holder. Nothing proves that it is true. */
  note?: string;
  /** The start of a text. */
  preview?: string;
  /** Set if it travels compressed: the bytes that it then has. */
  compressedSize?: number;
  /** Set when the clip was made from files. */
  file?: FileFacts;
  /** @internal Set if a text has HTML too. */
  html?: HtmlKey;
}

type HtmlSecrets = NonNullable<OpenedManifest['html']>;

/** @internal What finds and opens a text's HTML. A report or a log shows only that there is some. */
export class HtmlKey {
  readonly #secrets: HtmlSecrets;

  constructor(secrets: HtmlSecrets) {
    this.#secrets = secrets;
  }

  reveal(): HtmlSecrets {
    return this.#secrets;
  }

  toJSON(): true {
    return true;
  }
}

export interface FileFacts {
  /** The content is a tar of files and folders, to be restored. Otherwise it is one file's bytes. */
  archive?: boolean;
  /** The one file's permission bits. */
  mode?: number;
  /** When the one file was last changed, in Unix milliseconds. */
  modified?: number;
}

/** Opens the manifest of content that the relay says is on the channel `id`, and checks that it is. */
export function manifestOf(
  { identity }: Context,
  { keys, group, cid }: Omit<ManifestScope, 'head'>,
  id: string,
  { head, manifest }: Opening,
  kind: ContentKind,
): OpenedManifest {
  if (!head || !manifest) throw new PkError('unverified', `the ${kind} has no manifest`);
  if (formatOf(id) === 'chunks' || kind === 'stream') checkKeyId(keys, checkHeader(head, kind, id), kind);
  const opened = openManifest({ keys, head, group, cid }, manifest, kind);
  if (identity.channel(opened.channel).id !== id)
    throw new PkError('unverified', `the ${kind} is from another channel`);
  return opened;
}

export interface OpenedListing {
  info: ClipInfo;
  /** When it was signed by the relay's clock, and how long it had then waited since its copy. */
  timing?: { relayTime: number; waited: number };
  /** The digest of the chunks, as the sender's own key has signed it. */
  digest?: Uint8Array;
  /** The manifest names a sender that this machine has not heard of. */
  isFromNewcomer?: boolean;
}

/** It verifies the manifest, but leaves the clip's age to `checkFresh`. */
export function openListing(context: Context, id: Channel['id'], listing: Listing): OpenedListing {
  const { length, time, once = false, epoch = 0 } = listing;
  const keys = keysAt(context, epoch);
  const { identity } = context;
  const isBlob = formatOf(id) === 'blob';
  const standing = epoch < identity.epoch() ? ({ retired: true } as const) : {};
  if (isBlob && !listing.manifest) {
    const size = Math.max(length - BLOB_OVERHEAD, 0);
    return {
      info: { channel: '', size, time: Math.min(time, LAST_TIME), once, manifest: false, ...standing },
    };
  }
  const {
    size,
    relayTime,
    waited = 0,
    sender,
    digest,
    proof,
    original,
    html,
    ...manifest
  } = manifestOf(context, { keys, group: identity.author?.()?.group }, id, listing, 'clip');
  if (
    size === undefined ||
    manifest.expires === undefined ||
    manifest.direct ||
    (original && original.size === undefined)
  )
    throw new PkError('unverified', "the manifest is not a clip's");
  if (length !== bodyLength(id, size))
    throw new PkError('unverified', 'the clip is not of the size that its sender gave');
  const info: ClipInfo = { ...manifest, size, once: manifest.once ?? false, ...standing };
  if (html) info.html = new HtmlKey(html);
  if (original) {
    Object.assign(info, { preview: undefined, file: undefined }, original, { compressedSize: size });
    // To a pk that knows no better, it is a file of gzip.
    if (isBlob && info.name) info.name = info.name.replace(/\.gz$/, '');
  }
  const timing = relayTime === undefined ? undefined : { relayTime, waited };
  // A blob's signature covers its content. A name on chunks counts only with their digest.
  const isBound = isBlob || digest !== undefined;
  const by = identity.attribute?.({ sender, proof: isBound ? proof : undefined }, epoch);
  if (by?.signedName !== undefined)
    return { info: { ...info, device: by.signedName, deviceSigned: true }, timing, digest };
  return {
    info: by?.canVerify ? { ...info, deviceSigned: false } : info,
    timing,
    isFromNewcomer: by?.isUnknown,
  };
}

export function describeClip(context: Context, id: Channel['id'], listing: Listing): ClipInfo {
  return openListing(context, id, listing).info;
}

export function checkFresh(context: Context, { channel, time, expires }: ClipInfo): void {
  if (context.identity.isAmongStrangers) return;
  const clock = freshness(context);
  if (!isPins(channel)) checkAge(time, clock, 'clip');
  if (expires === undefined) return;
  checkNotFromFuture(time, clock, 'clip');
  if (expires <= clock.now)
    throw new PkError('expired', `the clip expired ${formatDuration(clock.now - expires)} ago`);
}

/** For a `cause` that is about one clip among many: warns that it is left out. Any other is thrown. */
export function skip({ onWarning }: CallOptions, cause: unknown): undefined {
  if (
    !hasCode(
      cause,
      'wrong-key',
      'unverified',
      'unsupported',
      'protocol',
      'clock',
      'expired',
      'invalid',
      'limit',
    )
  )
    throw cause;
  onWarning?.(new PkError(cause.code, `a clip is skipped: ${cause.message}`, { cause }));
}

/** Gives the sink that a clip goes to, once it is known what the clip is. */
export type OpenSink = (info: ClipInfo, isLastCopy: boolean) => Sink | Promise<Sink>;
