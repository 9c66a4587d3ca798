// The clip store of a single relay: an index in memory over its storage.

import { describe } from '../../protocol/errors.js';
import type { Listing } from '../../protocol/extended/messages.js';
import { SECOND } from '../../protocol/units.js';
import { listingOf, LocalChannel, type LocalClip, type Totals } from './local-channel.js';
import { LocalFeed } from './local-feed.js';
import { LocalUploads } from './local-uploads.js';
import { restore, scrub } from './recovery.js';
import {
  beingMoved,
  checkRoom,
  displaced,
  endOfLife,
  expiryOf,
  isInUse,
  planCommit,
  select,
  summariesOf,
} from './rules.js';
import { soundLength } from './soundness.js';
import type { Draft, Inventory, ClipStorage } from './storage.js';
import type {
  ChannelSummary,
  ClipRequest,
  ClipStore,
  Commit,
  Feed,
  OpenClip,
  StoreOptions,
  Upload,
  UploadRequest,
} from './store.js';

const SWEEP_INTERVAL = SECOND;

export class LocalStore implements ClipStore {
  readonly #storage: ClipStorage;
  readonly #options: StoreOptions;
  readonly #channels = new Map<string, LocalChannel>();
  readonly #totals: Totals = { clips: 0, bytes: 0 };
  readonly #uploads: LocalUploads;
  readonly #closing = new AbortController();
  /** The clock is its floor, so it also rises over a restart that finds nothing. */
  #sequence: number;
  #sweeper: NodeJS.Timeout | undefined;
  #sweeping: Promise<void> | undefined;
  #scrubbing: Promise<void> | undefined;

  private constructor(storage: ClipStorage, options: StoreOptions, { clips, tombstones, drafts }: Inventory) {
    this.#storage = storage;
    this.#options = options;
    this.#uploads = new LocalUploads(storage, options.now, drafts);
    this.#sequence = [...clips, ...tombstones].reduce(
      (most, { sequence }) => Math.max(most, sequence),
      options.now(),
    );
  }

  static async open(storage: ClipStorage, options: StoreOptions): Promise<LocalStore> {
    const inventory = await storage.load();
    const store = new LocalStore(storage, options, inventory);
    await restore(inventory, (id) => store.#channel(id), options);
    await store.#sweep();
    const { rest } = await scrub([...store.#channels.values()], options, store.#closing.signal);
    store.#scrubbing = store.#logged(rest);
    store.#sweeper = setInterval(() => {
      store.#sweeping ??= store.#logged(store.#sweep()).finally(() => (store.#sweeping = undefined));
    }, SWEEP_INTERVAL);
    return store;
  }

  begin(request: UploadRequest): Promise<Upload | 'stored'> {
    const { channel: id, head } = request;
    const { verifier, limits } = this.#options;
    return this.#uploads.begin(request, {
      wasStored: () => this.#inTurn(id, (channel) => channel.wasStored(head)),
      checkRoom: (more, total) =>
        checkRoom(
          id,
          this.#channel(id),
          total,
          this.#totals.bytes + this.#uploads.bytes + more - total,
          limits,
        ),
      soundLength: (pieces) => soundLength(request.keys?.verifier ?? verifier, head, pieces),
      commit: (draft, commit) => this.#commit(request, draft, commit),
    });
  }

  async #commit(
    { channel: id, head, keys, guard }: UploadRequest,
    draft: Draft,
    { ttl, keep: depth, replaces, ...facts }: Commit,
  ): Promise<void> {
    const { limits, now } = this.#options;
    const storedAt = now();

    const record = {
      ...facts,
      head,
      epoch: keys?.epoch,
      signPk: keys?.verifier.bytes,
      length: draft.length,
      storedAt,
      expires: expiryOf(storedAt, ttl),
    };
    await draft.finish(id, record);
    const { removed } = await this.#inTurn(id, async (channel) => {
      await guard?.();
      const totals = { ...this.#totals, channels: this.#channelsInUse() };
      const { keep, victims } = planCommit(id, channel, { ...record, keep: depth, replaces }, totals, limits);
      const sequence = (this.#sequence = Math.max(this.#sequence + 1, now()));
      const body = await draft.publish({ channel: id, sequence, keep });
      return { removed: channel.add({ ...record, sequence, body }, keep, victims) };
    });
    await removed;
  }

  open(request: ClipRequest): Promise<OpenClip | 'consumed'> {
    return this.#inTurn(request.channel, (channel) => {
      if (channel.tombstones.some(({ taken }) => taken?.claim === request.claim)) return 'consumed';
      const clip = select(channel, request);
      if (!request.move && !clip.once) {
        return {
          ...clip.body.hold(),
          clip: listingOf(clip),
          claimed: false,
          consume: () => Promise.resolve(),
        };
      }
      return this.#claim(channel, clip, request);
    });
  }

  #claim(channel: LocalChannel, clip: LocalClip, { claim: token, displace }: ClipRequest): OpenClip {
    if (clip.claim && clip.claim.token !== token) throw beingMoved();
    const reader = clip.body.hold();
    const claim = { token, displace };
    clip.claim?.displace(displaced());
    clip.claim = claim;
    channel.claimed.add(clip);
    return {
      ...reader,
      clip: listingOf(clip),
      claimed: true,
      consume: () =>
        this.#inTurn(channel.id, () => {
          if (clip.claim !== claim) throw displaced();
          return channel.remove([clip], 'empty', this.#options.now(), token);
        }),
      close: () => {
        if (clip.claim === claim) {
          clip.claim = undefined;
          channel.claimed.delete(clip);
        }
        channel.notify();
        return reader.close();
      },
    };
  }

  subscribe(id: string, listener: () => void): () => void {
    const { listeners } = this.#channel(id);
    listeners.add(listener);
    return () => listeners.delete(listener);
  }

  watch(id: string, after = Infinity): Promise<Feed> {
    return this.#inTurn(id, (channel) => new LocalFeed(channel, Math.min(after, this.#sequence)));
  }

  history(id: string): Promise<Listing[]> {
    return this.#inTurn(id, ({ clips }) => clips.map(listingOf));
  }

  channels(): Promise<ChannelSummary[]> {
    const summaries = [...this.#channels.values()].flatMap(({ id, keep, clips }) =>
      summariesOf(id, { keep, clips: clips.filter((clip) => !this.#hasExpired(clip)) }),
    );
    return Promise.resolve(summaries.map((summary) => ({ ...summary, newest: listingOf(summary.newest) })));
  }

  clear(id: string): Promise<void> {
    return this.#inTurn(id, (channel) => channel.remove(channel.clips, 'empty', this.#options.now()));
  }

  usage(): Promise<Totals> {
    return Promise.resolve({ clips: this.#totals.clips, bytes: this.#totals.bytes + this.#uploads.bytes });
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    this.#closing.abort();
    await Promise.all([this.#sweeping, this.#scrubbing]);
    if (this.#storage.durable) return;
    await this.#uploads.discardBefore(Infinity);
    for (const id of this.#channels.keys()) await this.clear(id);
  }

  #channel(id: string): LocalChannel {
    const channel = this.#channels.get(id) ?? new LocalChannel(id, this.#storage, this.#totals);
    this.#channels.set(id, channel);
    return channel;
  }

  /** No work sees a clip that has expired, however long ago the last sweep was. */
  #inTurn<Result>(id: string, work: (channel: LocalChannel) => Promise<Result> | Result): Promise<Result> {
    const channel = this.#channel(id);
    return channel.inTurn(async () => {
      const expired = channel.clips.filter((clip) => this.#hasExpired(clip));
      if (expired.length > 0) await channel.remove(expired, 'expired', this.#options.now());
      return work(channel);
    });
  }

  #hasExpired(clip: LocalClip): boolean {
    return endOfLife(clip, this.#options.limits) <= this.#options.now();
  }

  #channelsInUse(): number {
    // Counting is needed only near the limit.
    if (this.#channels.size < this.#options.limits.maxChannels) return 0;
    return [...this.#channels.values()].filter(isInUse).length;
  }

  async #sweep(): Promise<void> {
    const { limits, now } = this.#options;
    await this.#uploads.discardBefore(now() - limits.uploadLife);
    const isStale = ({ time }: { time: number }): boolean => time < now() - limits.moveMemory;
    for (const [id, channel] of this.#channels) {
      if (channel.tombstones.some(isStale) || channel.clips.some((clip) => this.#hasExpired(clip))) {
        await this.#inTurn(id, () => channel.forgetTombstones(isStale));
      }
      if (channel.undeleted.size > 0)
        await channel.inTurn(() => channel.deleteBodies()).catch(() => undefined);
      if (channel.forgettable) this.#channels.delete(id);
    }
  }

  #logged(work: Promise<void>): Promise<void> {
    return work.catch((error: unknown) => this.#options.log({ event: 'error', message: describe(error) }));
  }
}
