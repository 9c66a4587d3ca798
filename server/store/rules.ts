// What a channel holds and what a request gets: the decisions that every store makes alike.
import { concat, fromHex, toHex } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import { bodyLength } from '../../protocol/extended/clip-format.js';
import { MAX_KEEP } from '../../protocol/extended/messages.js';
import { linkOfChannel } from '../../protocol/links/wire.js';
import { count, formatSize } from '../../protocol/units.js';
import type { ChannelSummary, ClipRequest, Commit, StoreLimits } from './store.js';

/** As much of a clip as the rules need. */
export interface Held {
  sequence: number;
  length: number;
  once?: boolean;
  automatic?: boolean;
  epoch?: number;
  /** When it arrived and when its sender wants it gone, by the relay's clock. */
  storedAt: number;
  expires?: number;
}

/** Why the newest clip is gone. */
export type Absence = 'empty' | 'expired';

export interface ChannelState<Clip extends Held> {
  keep: number;
  /** Newest first. */
  clips: Clip[];
  /** Set while the channel has no current clip. */
  absence?: Absence;
}

export function uploadId(channel: string, head: Uint8Array): string {
  return toHex(sha256(concat([fromHex(channel), head])).subarray(0, 16));
}

export function expiryOf(storedAt: number, ttl: number | undefined): number | undefined {
  return ttl === undefined ? undefined : Math.min(storedAt + ttl, Number.MAX_SAFE_INTEGER);
}

export function endOfLife({ storedAt, expires = Infinity }: Held, { maxAge }: StoreLimits): number {
  return Math.min(expires, storedAt + maxAge);
}

/**
 * The clips that a new one pushes out. An empty clip wipes the history, and is no history itself.
 * An automatic clip pushes out only its own kind and those that it names, so a channel may hold one more than `keep`.
 * A link's clips push out none.
 */
export function displacedBy<Clip extends Held>(
  channel: string,
  clips: Clip[],
  { length, automatic, replaces = [] }: Pick<Held, 'length' | 'automatic'> & Pick<Commit, 'replaces'>,
  keep: number,
): Clip[] {
  if (linkOfChannel(channel)) return [];
  const empty = bodyLength(channel, 0);
  const history = clips.filter((clip) => clip.length !== empty);
  const yielding = history.filter((clip) => !automatic || clip.automatic || replaces.includes(clip.sequence));
  const excess = history.length - (length === empty ? 0 : keep - 1);
  const victims = new Set(excess > 0 ? yielding.slice(-excess) : []);
  return clips.filter((clip) => clip.length === empty || victims.has(clip));
}

export function totalBytes(clips: readonly Held[]): number {
  return clips.reduce((sum, clip) => sum + clip.length, 0);
}

export function select<Clip extends Held>(
  state: ChannelState<Clip>,
  { item, sequence, peek, readOnly, since = 0 }: ClipRequest,
): Clip {
  let clip = state.absence ? undefined : state.clips[0];
  if (sequence !== undefined) {
    clip = state.clips.find((each) => each.sequence === sequence);
    if (!clip) throw new PkError('empty', 'the clip was replaced, moved or cleared meanwhile');
  } else if (item !== undefined) {
    clip = state.clips[item - 1];
    if (!clip)
      throw new PkError(
        'empty',
        `there is no item ${item}: the history has ${count(state.clips.length, 'clip')}`,
      );
  }
  if (!clip) {
    throw state.absence === 'expired'
      ? new PkError('expired', 'the clip has expired')
      : new PkError('empty', 'the clipboard is empty');
  }
  if ((clip.epoch ?? 0) < since) throw new PkError('empty', 'the clip is from before this key was granted');
  if (peek && clip.once) throw new PkError('empty', 'the clip can be read only once, by a paste');
  if (readOnly && clip.once)
    throw new PkError('denied', 'the clip is read-once, and this key may not delete it');
  return clip;
}

export const beingMoved = (): PkError => new PkError('busy', 'another client is taking the clip');

export const displaced = (): PkError =>
  new PkError('connection-lost', 'the client came back on another connection');

function checkBytes(bytes: number, { maxBytes }: StoreLimits): void {
  if (bytes > maxBytes)
    throw new PkError(
      'store-full',
      `the relay's store is full: MaxStoreBytes allows ${formatSize(maxBytes)}`,
    );
}

type Holding<Clip extends Held> = Pick<ChannelState<Clip>, 'clips' | 'keep'>;

/** Whether it counts toward the limit on channels. */
export const isInUse = ({ clips, keep }: Holding<Held>): boolean => clips.length > 0 || keep > 1;

/** An upload has credit for the clips that it will replace, or a full store could not be changed at all. */
export function checkRoom(
  id: string,
  { clips, keep }: Holding<Held>,
  length: number,
  otherBytes: number,
  limits: StoreLimits,
): void {
  if (length > bodyLength(id, 0))
    checkBytes(otherBytes + length - totalBytes(displacedBy(id, clips, { length }, keep)), limits);
}

/** The channel's depth after a commit, and the clips that go. It throws if a store with these totals may not take it. */
export function planCommit<Clip extends Held>(
  id: string,
  channel: Holding<Clip>,
  commit: Pick<Commit, 'keep' | 'automatic' | 'replaces'> & { length: number },
  totals: { bytes: number; clips: number; channels: number },
  limits: StoreLimits,
): { keep: number; victims: Clip[] } {
  const { length, keep = channel.keep } = commit;
  const victims = displacedBy(id, channel.clips, commit, keep);
  const added = 1 - victims.length;
  if (channel.clips.length + added > MAX_KEEP)
    throw new PkError('limit', `the channel holds ${MAX_KEEP} clips that an automatic copy may not replace`);
  if (length > bodyLength(id, 0)) checkBytes(totals.bytes + length - totalBytes(victims), limits);
  if (!isInUse(channel) && totals.channels >= limits.maxChannels)
    throw new PkError('limit', `the relay holds all the channels that it can: ${limits.maxChannels}`);
  if (totals.clips + added > limits.maxClips)
    throw new PkError('store-full', `the relay holds all the clips that it can: ${limits.maxClips}`);
  return { keep, victims };
}

/** None for a channel that holds no clip. */
export function summariesOf<Clip extends Held>(
  channel: string,
  { clips, keep }: Holding<Clip>,
): (Omit<ChannelSummary, 'newest'> & { newest: Clip })[] {
  return clips
    .slice(0, 1)
    .map((newest) => ({ channel, clips: clips.length, bytes: totalBytes(clips), keep, newest }));
}
