import { MiB } from '../../crypto/bytes.js';
import { untilAborted } from '../../protocol/abort.js';
import { listingOf, type LocalChannel, type LocalClip } from './local-channel.js';
import { totalBytes } from './rules.js';
import type { BodyReader } from './storage.js';
import type { Feed, OpenClip } from './store.js';

/** A watcher this far behind gets only what the channel's history still has. */
const MAX_HELD = 256;
const MAX_HELD_BYTES = 256 * MiB;

/** It holds each new clip until it has been sent, so a burst of copies loses none, even at a depth of 1. */
export class LocalFeed implements Feed {
  readonly after: number;
  readonly #channel: LocalChannel;
  readonly #held = new Map<LocalClip, BodyReader>();
  #cursor: number;
  #wake: (() => void) | undefined;

  constructor(channel: LocalChannel, after: number) {
    this.#channel = channel;
    this.after = this.#cursor = after;
    channel.listeners.add(this.#onChange);
  }

  readonly #onChange = (clip?: LocalClip): void => {
    for (const [held, reader] of this.#held) {
      if (held.isErased && this.#held.delete(held)) reader.close().catch(() => undefined);
    }
    const hasRoom = this.#held.size < MAX_HELD && totalBytes([...this.#held.keys()]) < MAX_HELD_BYTES;
    try {
      if (clip && hasRoom) this.#held.set(clip, clip.body.hold());
    } catch {
      // `next` meets the same failure, and can report it.
    }
    this.#wake?.();
  };

  async next(signal: AbortSignal): Promise<OpenClip> {
    for (;;) {
      const [held] = this.#held.keys();
      const listed = this.#channel.clips.findLast(({ sequence }) => sequence > this.#cursor);
      const clip = held && (!listed || held.sequence < listed.sequence) ? held : listed;
      if (clip) {
        const reader = this.#held.get(clip) ?? clip.body.hold();
        this.#held.delete(clip);
        this.#cursor = clip.sequence;
        return { ...reader, clip: listingOf(clip), claimed: false, consume: () => Promise.resolve() };
      }
      await untilAborted(new Promise<void>((resolve) => (this.#wake = resolve)), signal);
    }
  }

  async close(): Promise<void> {
    this.#channel.listeners.delete(this.#onChange);
    await Promise.all([...this.#held.values()].map((reader) => reader.close()));
    this.#held.clear();
  }
}
