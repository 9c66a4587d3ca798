// One group's clip store on NATS. Every change is a compare-and-set of the channel's document.
import { PkError } from '../../protocol/errors.js';
import type { Listing } from '../../protocol/extended/messages.js';
import {
  beingMoved,
  checkBytes,
  checkCounts,
  displaced,
  displacedBy,
  emptyLength,
  expiryOf,
  select,
  totalBytes,
  uploadId,
} from '../store/rules.js';
import type {
  ChannelSummary,
  ClipRequest,
  ClipStore,
  Commit,
  Feed,
  OpenClip,
  StoreLimits,
  Upload,
  UploadRequest,
} from '../store/store.js';
import {
  age,
  drop,
  dropIntoRecent,
  emptyChannel,
  isForgettable,
  isInUse,
  knows,
  type ChannelDocument,
  type SharedClip,
} from './channel.js';
import { ORPHAN_AGE } from './bodies.js';
import type { Cluster } from './cluster.js';
import type { Observer } from './documents.js';
import { SharedFeed } from './feed.js';
import { freshId } from './holds.js';
import { beginUpload, type UploadDocument } from './upload.js';

const RECORDS_AT_ONCE = 50;

export class NatsStore implements ClipStore {
  readonly #cluster: Cluster;
  readonly #limits: StoreLimits;
  readonly #now: () => number;
  readonly #prefixes: { channel: string; upload: string };
  /** The group's documents, by key, as this relay last heard of them. */
  readonly #channels = new Map<string, ChannelDocument>();
  readonly #uploads = new Map<string, UploadDocument>();
  readonly #totals = { clips: 0, bytes: 0, channels: 0, uploading: 0 };
  readonly #listeners = new Map<string, Set<(channel: ChannelDocument) => void>>();

  constructor(cluster: Cluster, group: string, limits: StoreLimits, now: () => number) {
    this.#cluster = cluster;
    this.#limits = limits;
    this.#now = now;
    this.#prefixes = { channel: `channel.${group}.`, upload: `upload.${group}.` };
    for (const prefix of Object.values(this.#prefixes))
      for (const [key, value] of cluster.documents.entries(prefix)) this.#observe(key, value, undefined);
    cluster.documents.observers.add(this.#observe);
    cluster.sweepers.add(this.#sweep);
  }

  async begin(request: UploadRequest): Promise<Upload | 'stored'> {
    const { channel: id, head } = request;
    const upload = uploadId(id, head);
    if (request.resume && knows(await this.#read(id), upload)) return 'stored';
    return beginUpload(this.#cluster, request, {
      key: this.#prefixes.upload + upload,
      now: this.#now,
      checkRoom: (total, counted) => {
        const { clips, keep } = this.#channels.get(this.#key(id)) ?? emptyChannel();
        const others =
          this.#totals.bytes +
          this.#totals.uploading -
          counted -
          totalBytes(displacedBy(id, clips, total, keep));
        if (total > emptyLength(id)) checkBytes(others + total, this.#limits);
      },
      commit: (body, length, commit) => this.#commit(id, { upload, body, length }, commit),
    });
  }

  #commit(
    id: string,
    clip: Pick<SharedClip, 'upload' | 'body' | 'length'>,
    { ttl, keep: depth, once }: Commit,
  ): Promise<void> {
    return this.#change(id, (channel, now) => {
      if (knows(channel, clip.upload)) return this.#cluster.bodies.condemn(clip.body);
      const keep = depth ?? channel.keep;
      const victims = displacedBy(id, channel.clips, clip.length, keep);
      const { bytes, clips, channels } = this.#totals;
      if (clip.length > emptyLength(id)) checkBytes(bytes + clip.length - totalBytes(victims), this.#limits);
      checkCounts(isInUse(channel) ? 0 : channels + 1, clips + 1 - victims.length, this.#limits);
      dropIntoRecent(channel, victims, now);
      Object.assign(channel, { keep, top: Math.max(channel.top + 1, now), absence: undefined });
      channel.clips.unshift({
        ...clip,
        sequence: channel.top,
        once,
        storedAt: now,
        expires: expiryOf(now, ttl),
      });
    });
  }

  async open(request: ClipRequest): Promise<OpenClip | 'consumed'> {
    const { channel: id, claim: token } = request;
    const hold = freshId();
    const release = this.#cluster.holds.hold(hold);
    const unclaim = async (): Promise<void> => {
      const freed = this.#change(id, ({ clips }) =>
        clips.forEach((clip) => clip.claim?.hold === hold && delete clip.claim),
      );
      // If NATS is away, the claim ends when it is found abandoned.
      await freed.catch(() => undefined).finally(release);
    };
    let isClaimed = false;
    try {
      const clip = await this.#change(id, (channel) => {
        if (channel.taken.some(({ claim }) => claim === token)) return undefined;
        const chosen = select(channel, request);
        if (!request.move && !chosen.once) return chosen;
        if (chosen.claim && chosen.claim.token !== token) throw beingMoved();
        isClaimed = true;
        return Object.assign(chosen, { claim: { token, hold } });
      });
      if (clip?.claim?.hold !== hold) release();
      if (!clip) return 'consumed';
      const opened = await this.#open(clip);
      if (clip.claim?.hold !== hold) return opened;
      let isConsumed = false;
      return {
        ...opened,
        claimed: true,
        consume: () => this.#consume(id, clip, token, hold).then(() => void (isConsumed = true)),
        close: () => opened.close().then(isConsumed ? release : unclaim),
      };
    } catch (error) {
      await ((isClaimed as boolean) ? unclaim() : Promise.resolve(release()));
      throw error;
    }
  }

  #consume(id: string, { upload }: SharedClip, token: string, hold: string): Promise<void> {
    return this.#change(id, (channel, time) => {
      const taker = channel.taken.find((each) => each.upload === upload)?.claim;
      if (taker === token) return;
      const clip = channel.clips.find((each) => each.upload === upload);
      if (taker) throw new PkError('empty', 'another client took the clip, after this claim had lapsed');
      if (clip && clip.claim?.hold !== hold) throw displaced();
      dropIntoRecent(channel, clip ? [clip] : [], time);
      channel.taken.push({ upload, claim: token, time });
    });
  }

  subscribe(id: string, listener: (channel: ChannelDocument) => void): () => void {
    const key = this.#key(id);
    const listeners = this.#listeners.get(key) ?? new Set();
    this.#listeners.set(key, listeners.add(listener));
    return () => listeners.delete(listener) && listeners.size === 0 && this.#listeners.delete(key);
  }

  async watch(id: string, after = Infinity): Promise<Feed> {
    await this.#read(id);
    const source = {
      hold: (body: string) => this.#cluster.holds.hold(body),
      open: (clip: SharedClip) => this.#open(clip),
      follow: this.subscribe.bind(this, id),
    };
    return new SharedFeed(source, this.#channels.get(this.#key(id)) ?? emptyChannel(), after);
  }

  async history(id: string): Promise<Listing[]> {
    return this.#listings((await this.#read(id)).clips);
  }

  async channels(): Promise<ChannelSummary[]> {
    await this.#cluster.documents.catchUp();
    const summaries = [...this.#channels].flatMap(([key, document]) => {
      const { clips, keep } = this.#aged(document);
      const channel = key.slice(this.#prefixes.channel.length).replace('default', '');
      return clips[0]
        ? { channel, clips: clips.length, bytes: totalBytes(clips), keep, newest: clips[0] }
        : [];
    });
    const newest = await this.#listings(summaries.map((summary) => summary.newest));
    return summaries.flatMap((summary, index) =>
      newest[index] ? { ...summary, newest: newest[index] } : [],
    );
  }

  clear(id: string): Promise<void> {
    return this.#change(id, (channel) => {
      drop(channel, channel.clips, 'empty');
      channel.cleared = channel.top;
    });
  }

  usage(): Promise<{ clips: number; bytes: number }> {
    return Promise.resolve({ clips: this.#totals.clips, bytes: this.#totals.bytes + this.#totals.uploading });
  }

  close(): Promise<void> {
    this.#cluster.documents.observers.delete(this.#observe);
    this.#cluster.sweepers.delete(this.#sweep);
    return Promise.resolve();
  }

  #key(id: string): string {
    return this.#prefixes.channel + (id || 'default');
  }

  #aged(document: ChannelDocument | undefined): ChannelDocument {
    const channel = { ...(document ?? emptyChannel()) };
    age(channel, this.#now(), this.#limits);
    return channel;
  }

  async #read(id: string): Promise<ChannelDocument> {
    return this.#aged(await this.#cluster.documents.get<ChannelDocument>(this.#key(id)));
  }

  /** Writes the document only if `edit`, or time, has changed it. The bodies that it loses are condemned. */
  #change<Result>(id: string, edit: (channel: ChannelDocument, now: number) => Result): Promise<Result> {
    return this.#cluster.documents.update<ChannelDocument, Result>(this.#key(id), (found) => {
      const now = this.#now();
      const before = { text: JSON.stringify(found ?? emptyChannel()), clips: [...(found?.clips ?? [])] };
      const channel = this.#aged(found);
      const result = edit(channel, now);
      if (JSON.stringify(channel) === before.text)
        return found && isForgettable(channel, now, this.#limits) ? { value: undefined, result } : { result };
      const kept = new Set(channel.clips);
      for (const clip of before.clips) if (!kept.has(clip)) this.#cluster.bodies.condemn(clip.body);
      return { value: { ...channel, changedAt: now }, result };
    });
  }

  async #listings(clips: SharedClip[]): Promise<Listing[]> {
    const listings: Listing[] = [];
    for (let at = 0; at < clips.length; at += RECORDS_AT_ONCE) {
      listings.push(
        ...(await Promise.all(clips.slice(at, at + RECORDS_AT_ONCE).map((clip) => this.#listing(clip)))),
      );
    }
    return listings;
  }

  async #listing({ body, sequence, length, once }: SharedClip): Promise<Listing> {
    return { ...(await this.#cluster.bodies.record(body)), sequence, length, once };
  }

  async #open(clip: SharedClip): Promise<OpenClip> {
    const { bodies, holds } = this.#cluster;
    const listing = await this.#listing(clip);
    const release = holds.hold(clip.body);
    const nothing = (): Promise<void> => Promise.resolve();
    return {
      clip: listing,
      claimed: false,
      read: (offset) => bodies.read(clip.body, offset, clip.length),
      consume: nothing,
      close: () => Promise.resolve(release()),
    };
  }

  readonly #observe: Observer = (key, value) => {
    if (key.startsWith(this.#prefixes.upload)) {
      const upload = value as UploadDocument | undefined;
      this.#totals.uploading += (upload?.length ?? 0) - (this.#uploads.get(key)?.length ?? 0);
      if (upload) this.#uploads.set(key, upload);
      else this.#uploads.delete(key);
    } else if (key.startsWith(this.#prefixes.channel)) {
      const [before, after] = [
        this.#channels.get(key) ?? emptyChannel(),
        (value as ChannelDocument | undefined) ?? emptyChannel(),
      ];
      this.#totals.clips += after.clips.length - before.clips.length;
      this.#totals.bytes += totalBytes(after.clips) - totalBytes(before.clips);
      this.#totals.channels += Number(isInUse(after)) - Number(isInUse(before));
      if (value) this.#channels.set(key, after);
      else this.#channels.delete(key);
      for (const listener of this.#listeners.get(key) ?? []) listener(after);
    }
  };

  readonly #sweep = async (): Promise<void> => {
    const { documents, holds, bodies } = this.#cluster;
    const now = this.#now();
    const hasLapsed = ({ claim }: SharedClip): boolean =>
      claim !== undefined && holds.isAbandoned(claim.hold);
    for (const [key, channel] of this.#channels) {
      const isDue =
        channel.clips.filter(hasLapsed).length > 0 ||
        age({ ...channel }, now, this.#limits) ||
        isForgettable(channel, now, this.#limits);
      const id = key.slice(this.#prefixes.channel.length).replace('default', '');
      if (isDue)
        await this.#change(id, ({ clips }) => clips.filter(hasLapsed).forEach((clip) => delete clip.claim));
    }
    const isStale = ({ hold, isResumable, time }: UploadDocument): boolean =>
      holds.isAbandoned(hold) && (!isResumable || now - time > this.#limits.uploadLife);
    for (const [key, upload] of this.#uploads) {
      if (!isStale(upload)) continue;
      // Its relay may only be slow, and about to commit.
      bodies.condemn(upload.body, ORPHAN_AGE);
      await documents.update<UploadDocument, undefined>(key, (found) =>
        found && isStale(found) ? { value: undefined, result: undefined } : { result: undefined },
      );
    }
  };
}
