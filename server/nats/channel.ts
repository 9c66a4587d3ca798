// A channel as one document, and the changes that are made to it. And an upload's document.
import { SECOND } from '../../protocol/units.js';
import { endOfLife, isInUse, type Absence, type ChannelState, type Held } from '../store/rules.js';
import type { StoreLimits } from '../store/store.js';

export interface SharedClip extends Held {
  upload: string;
  body: string;
  /** `hold` tells one connection of a mover from its next. */
  claim?: { token: string; hold: string };
}

export interface ChannelDocument extends ChannelState<SharedClip> {
  /** The sequence of the newest clip that it ever had. */
  top: number;
  /** Clips that were replaced or moved a moment ago. A watcher's relay may not have seen them yet. */
  recent: SharedClip[];
  /** Clips up to this sequence were cleared. */
  cleared: number;
  taken: { upload: string; claim: string; time: number }[];
  changedAt: number;
}

const RECENT_TIME = 5 * SECOND;
const MAX_RECENT = 256;
const MAX_TAKEN = 1000;

export function emptyChannel(): ChannelDocument {
  return { keep: 1, clips: [], absence: 'empty', top: 0, recent: [], cleared: 0, taken: [], changedAt: 0 };
}

function drop(channel: ChannelDocument, victims: SharedClip[], reason: Absence): void {
  if (victims.some(({ sequence }) => sequence === channel.top)) channel.absence = reason;
  channel.clips = channel.clips.filter((clip) => !victims.includes(clip));
}

export function clearUpTo(channel: ChannelDocument, top: number): void {
  drop(
    channel,
    channel.clips.filter(({ sequence }) => sequence <= top),
    'empty',
  );
  channel.cleared = Math.max(channel.cleared, top);
}

export function dropIntoRecent(channel: ChannelDocument, victims: SharedClip[], now: number): void {
  drop(channel, victims, 'empty');
  channel.recent = [
    ...victims.filter(({ storedAt }) => now - storedAt < RECENT_TIME),
    ...channel.recent,
  ].slice(0, MAX_RECENT);
}

/** Applies the passing of time. Returns whether that changed anything. */
export function age(channel: ChannelDocument, now: number, limits: StoreLimits): boolean {
  const size = (): number => channel.clips.length + channel.recent.length + channel.taken.length;
  const before = size();
  drop(
    channel,
    channel.clips.filter((clip) => endOfLife(clip, limits) <= now),
    'expired',
  );
  channel.recent = channel.recent.filter(({ storedAt }) => now - storedAt < RECENT_TIME);
  channel.taken = channel.taken.filter(({ time }) => now - time < limits.moveMemory).slice(-MAX_TAKEN);
  return size() !== before;
}

export function isForgettable(channel: ChannelDocument, now: number, limits: StoreLimits): boolean {
  return !isInUse(channel) && now - channel.changedAt > limits.moveMemory;
}

/** Whether the clip of that upload has been stored, as far as the channel remembers. */
export function knows({ clips, recent, taken }: ChannelDocument, id: string): boolean {
  return [clips, recent, taken].some((list) => list.some(({ upload }) => upload === id));
}

/** An upload that can be resumed. */
export interface UploadDocument {
  body: string;
  /** What NATS is known to have. */
  length: number;
  /** The connection that is writing it, or was. */
  hold: string;
  isResumable: boolean;
  /** In place of `isResumable`, by which a relay of pk 0.1.0 would resume a blob and then fail to verify it. */
  keepsBlob?: boolean;
  time: number;
}
