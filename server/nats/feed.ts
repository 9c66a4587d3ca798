import { untilAborted } from '../../protocol/abort.js';
import type { Feed, OpenClip } from '../store/store.js';
import type { ChannelDocument, SharedClip } from './channel.js';

/** A watcher this far behind misses the oldest. */
const MAX_QUEUED = 1256;

export interface FeedSource {
  hold(body: string): () => void;
  open(clip: SharedClip): Promise<OpenClip>;
  /** Returns a function that stops it. */
  follow(listener: (channel: ChannelDocument) => void): () => void;
}

/** It holds each clip's body from when it hears of it until it has been sent. */
export class SharedFeed implements Feed {
  readonly after: number;
  readonly #source: FeedSource;
  readonly #unfollow: () => void;
  #queue: { clip: SharedClip; release: () => void }[] = [];
  #cursor: number;
  #wake: (() => void) | undefined;

  constructor(source: FeedSource, channel: ChannelDocument, after: number) {
    this.#source = source;
    this.after = this.#cursor = Math.min(after, channel.top);
    this.#take({ ...channel, recent: [] });
    this.#unfollow = source.follow((changed) => this.#take(changed));
  }

  async next(signal: AbortSignal): Promise<OpenClip> {
    for (;;) {
      const next = this.#queue.shift();
      if (next) return this.#source.open(next.clip).finally(next.release);
      await untilAborted(new Promise<void>((resolve) => (this.#wake = resolve)), signal);
    }
  }

  close(): Promise<void> {
    this.#unfollow();
    this.#keep(() => false);
    return Promise.resolve();
  }

  #take({ clips, recent, top, cleared }: ChannelDocument): void {
    const news = [...clips, ...recent]
      .filter(({ sequence }) => sequence > this.#cursor)
      .sort((a, b) => a.sequence - b.sequence);
    this.#cursor = Math.max(this.#cursor, top);
    this.#queue.push(...news.map((clip) => ({ clip, release: this.#source.hold(clip.body) })));
    const excess = this.#queue.length - MAX_QUEUED;
    this.#keep(({ sequence }, index) => sequence > cleared && index >= excess);
    this.#wake?.();
  }

  #keep(isWanted: (clip: SharedClip, index: number) => boolean): void {
    this.#queue = this.#queue.filter(
      ({ clip, release }, index) => isWanted(clip, index) || (release(), false),
    );
  }
}
