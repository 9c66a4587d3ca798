// One group's clip store on NATS. Every change is a compare-and-set of the channel's document.
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Listing } from '../../protocol/extended/messages.js';
import {
  beingMoved,
  checkRoom,
  displaced,
  expiryOf,
  planCommit,
  select,
  summariesOf,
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
import { unlessMissing } from './bodies.js';
import { clearUpTo, dropIntoRecent, knows, type ChannelDocument, type SharedClip } from './channel.js';
import type { Cluster } from './cluster.js';
import { SharedFeed } from './feed.js';
import { GroupDocuments } from './group.js';
import { freshId } from './leases.js';
import { sweep } from './sweep.js';
import { beginUpload } from './upload.js';

const RECORDS_AT_ONCE = 50;

export class NatsStore implements ClipStore {
  readonly #cluster: Cluster;
  readonly #limits: StoreLimits;
  readonly #now: () => number;
  readonly #group: GroupDocuments;
  /** By channel: up to which sequence. */
  readonly #unwrittenClears = new Map<string, number>();

  constructor(cluster: Cluster, group: string, limits: StoreLimits, now: () => number) {
    this.#cluster = cluster;
    this.#limits = limits;
    this.#now = now;
    this.#group = new GroupDocuments(cluster, group, limits, now);
    cluster.sweepers.add(this.#sweep);
  }

  async begin(request: UploadRequest): Promise<Upload | 'stored'> {
    const { channel: id, head } = request;
    const upload = uploadId(id, head);
    if (request.resume && knows(await this.#group.read(id), upload)) return 'stored';
    return beginUpload(this.#cluster, request, {
      key: this.#group.uploadKey(upload),
      now: this.#now,
      checkRoom: (total, counted) => {
        const { bytes, uploading } = this.#group.totals;
        checkRoom(id, this.#group.lastHeard(id), total, bytes + uploading - counted, this.#limits);
      },
      commit: async (body, length, commit) => {
        await request.guard?.();
        await this.#commit(id, { upload, body, length, epoch: request.keys?.epoch }, commit);
      },
    });
  }

  #commit(
    id: string,
    clip: Pick<SharedClip, 'upload' | 'body' | 'length' | 'epoch'>,
    commit: Commit,
  ): Promise<void> {
    const { ttl, once, automatic } = commit;
    return this.#group.change(id, (channel, now) => {
      if (knows(channel, clip.upload)) return this.#cluster.bodies.condemn(clip.body);
      const { keep, victims } = planCommit(
        id,
        channel,
        { ...commit, ...clip },
        this.#group.totals,
        this.#limits,
      );
      dropIntoRecent(channel, victims, now);
      Object.assign(channel, { keep, top: Math.max(channel.top + 1, now), absence: undefined });
      channel.clips.unshift({
        ...clip,
        sequence: channel.top,
        once,
        automatic,
        storedAt: now,
        expires: expiryOf(now, ttl),
      });
    });
  }

  async open(request: ClipRequest): Promise<OpenClip | 'consumed'> {
    if (request.move) return this.#claim(request);
    const channel = await this.#group.read(request.channel);
    if (channel.taken.some(({ claim }) => claim === request.claim)) return 'consumed';
    const clip = select(channel, request);
    return clip.once ? this.#claim(request) : this.#open(clip);
  }

  /** By now the request may select another clip, which needs no claim. */
  async #claim(request: ClipRequest): Promise<OpenClip | 'consumed'> {
    const { channel: id, claim: token } = request;
    const hold = freshId();
    const release = this.#cluster.leases.hold(hold);
    const unclaim = async (): Promise<void> => {
      const freed = this.#group.change(id, ({ clips }) =>
        clips.forEach((clip) => clip.claim?.hold === hold && delete clip.claim),
      );
      // If NATS is away, the claim ends when it is found abandoned.
      await freed.catch(() => undefined).finally(release);
    };
    let isClaimed = false;
    try {
      const clip = await this.#group.change(id, (channel) => {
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
    return this.#group.change(id, (channel, time) => {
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
    return this.#group.subscribe(id, listener);
  }

  async watch(id: string, after = Infinity): Promise<Feed> {
    await this.#group.read(id);
    const source = {
      hold: (body: string) => this.#cluster.leases.hold(body),
      open: (clip: SharedClip) => this.#open(clip),
      follow: this.subscribe.bind(this, id),
    };
    return new SharedFeed(source, this.#group.lastHeard(id), after);
  }

  async history(id: string): Promise<Listing[]> {
    return (await this.#listings((await this.#group.read(id)).clips)).filter(
      (listing) => listing !== undefined,
    );
  }

  async channels(): Promise<ChannelSummary[]> {
    await this.#cluster.documents.catchUp();
    const summaries = [...this.#group.channels].flatMap(([id, document]) =>
      summariesOf(id, this.#group.aged(document)),
    );
    const newest = await this.#listings(summaries.map((summary) => summary.newest));
    return summaries.flatMap((summary, index) =>
      newest[index] ? { ...summary, newest: newest[index] } : [],
    );
  }

  async clear(id: string): Promise<void> {
    try {
      await this.#group.change(id, (channel) => clearUpTo(channel, channel.top));
    } catch (error) {
      if (!hasCode(error, 'store-full')) throw error;
      // A full NATS refuses this write too, until the bodies are gone. If that is not enough, the sweep tries again.
      const { clips, top } = await this.#group.read(id);
      this.#unwrittenClears.set(id, top);
      for (const { body } of clips) await this.#cluster.bodies.remove(body);
      await this.#group.change(id, (channel) => clearUpTo(channel, top));
    }
  }

  usage(): Promise<{ clips: number; bytes: number }> {
    return Promise.resolve({
      clips: this.#group.totals.clips,
      bytes: this.#group.totals.bytes + this.#group.totals.uploading,
    });
  }

  close(): Promise<void> {
    this.#group.close();
    this.#cluster.sweepers.delete(this.#sweep);
    return Promise.resolve();
  }

  /** A clip whose body is gone leaves a gap, and does not hide the others. */
  async #listings(clips: SharedClip[]): Promise<(Listing | undefined)[]> {
    const listings: (Listing | undefined)[] = [];
    for (let at = 0; at < clips.length; at += RECORDS_AT_ONCE) {
      listings.push(
        ...(await Promise.all(
          clips.slice(at, at + RECORDS_AT_ONCE).map((clip) => this.#listing(clip).catch(unlessMissing)),
        )),
      );
    }
    return listings;
  }

  async #listing({ body, sequence, length, once, automatic, epoch }: SharedClip): Promise<Listing> {
    return { ...(await this.#cluster.bodies.record(body)), sequence, length, once, automatic, epoch };
  }

  async #open(clip: SharedClip): Promise<OpenClip> {
    const { bodies, leases } = this.#cluster;
    const listing = await this.#listing(clip);
    const release = leases.hold(clip.body);
    const nothing = (): Promise<void> => Promise.resolve();
    return {
      clip: listing,
      claimed: false,
      read: (offset) => bodies.read(clip.body, offset, clip.length),
      consume: nothing,
      close: () => Promise.resolve(release()),
    };
  }

  readonly #sweep = async (): Promise<void> => {
    await sweep(this.#cluster, this.#group, this.#limits, this.#now());
    for (const [id, top] of this.#unwrittenClears) {
      await this.#group.change(id, (channel) => clearUpTo(channel, top));
      if (this.#unwrittenClears.get(id) === top) this.#unwrittenClears.delete(id);
    }
  };
}
