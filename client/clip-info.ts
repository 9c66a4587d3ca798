// What a receiver may believe about a clip, from its manifest.
import { hasCode, PkError } from '../protocol/errors.js';
import { checkHeader, chunkedLength, type ContentKind } from '../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, type Listing, type Opening } from '../protocol/extended/messages.js';
import { BLOB_OVERHEAD } from '../protocol/piknik/blob.js';
import { channelNamed, type Channel } from '../protocol/sealing/channel.js';
import { checkAge, checkKeyId, checkNotFromFuture } from '../protocol/sealing/checks.js';
import { LAST_TIME, openManifest, type Manifest } from '../protocol/sealing/manifest.js';
import { formatDuration } from '../protocol/units.js';
import { freshness, type CallOptions, type Context } from './context.js';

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
  /** A media type. */
  type?: string;
  /** A file name, as the sender gave it. It is not safe to use as a path. */
  name?: string;
  /** The start of a text. */
  preview?: string;
  /** Set when the clip was made from files. */
  file?: FileFacts;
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
  { keys }: Context,
  id: string,
  { head, manifest }: Opening,
  kind: ContentKind,
  cid?: Uint8Array,
): Manifest {
  if (!head || !manifest) throw new PkError('unverified', `the ${kind} has no manifest`);
  if (id !== DEFAULT_CHANNEL) checkKeyId(keys, checkHeader(head, kind, id), kind);
  const opened = openManifest({ keys, head, cid }, manifest, kind);
  if (channelNamed(keys, opened.channel).id !== id)
    throw new PkError('unverified', `the ${kind} is from another channel`);
  return opened;
}

export function bodyLength(id: Channel['id'], size: number): number {
  return id === DEFAULT_CHANNEL ? size + BLOB_OVERHEAD : chunkedLength(size);
}

/** It verifies the manifest, but leaves the clip's age to `checkFresh`. */
export function openListing(
  context: Context,
  id: Channel['id'],
  listing: Listing,
): { info: ClipInfo; relayTime?: number } {
  const { length, time, once = false } = listing;
  if (id === DEFAULT_CHANNEL && !listing.manifest) {
    const size = Math.max(length - BLOB_OVERHEAD, 0);
    return { info: { channel: '', size, time: Math.min(time, LAST_TIME), once, manifest: false } };
  }
  const { size, relayTime, ...manifest } = manifestOf(context, id, listing, 'clip');
  if (size === undefined || manifest.expires === undefined)
    throw new PkError('unverified', "the manifest is not a clip's");
  if (length !== bodyLength(id, size)) {
    throw new PkError('unverified', 'the clip is not of the size that its sender gave');
  }
  return { info: { ...manifest, size, once: manifest.once ?? false }, relayTime };
}

export function describeClip(context: Context, id: Channel['id'], listing: Listing): ClipInfo {
  return openListing(context, id, listing).info;
}

export function checkFresh(context: Context, { time, expires }: ClipInfo): void {
  const clock = freshness(context);
  checkAge(time, clock, 'clip');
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
