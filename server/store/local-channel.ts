// One channel of a single relay's store: its clips, and the order of steps that keeps them safe on its storage.
import { equal } from '../../crypto/primitives.js';
import type { Listing } from '../../protocol/extended/messages.js';
import { displacedBy, isInUse, uploadId, type Absence, type ChannelState, type Held } from './rules.js';
import type { Body, ClipStorage, Tombstone } from './storage.js';
import type { Displace } from './store.js';

export interface LocalClip extends Listing, Held {
  body: Body;
  signPk?: Uint8Array;
  claim?: { token: string; displace: Displace };
  /** It was cleared or has expired, so a watcher that still holds it must let go. */
  isErased?: boolean;
}

export function listingOf({
  sequence,
  head,
  length,
  time,
  once,
  automatic,
  epoch,
  manifest,
}: Listing): Listing {
  return { sequence, head, length, time, once, automatic, epoch, manifest };
}

/** The sums over a store's channels. */
export interface Totals {
  clips: number;
  bytes: number;
}

/** A channel's last 1,000 moves are remembered, however recent the others are. */
const MAX_TOMBSTONES = 1000;

export class LocalChannel implements ChannelState<LocalClip> {
  readonly id: string;
  keep = 1;
  clips: LocalClip[] = [];
  absence: Absence | undefined = 'empty';
  /** In the order of their making. */
  tombstones: Tombstone[] = [];
  /** The sequence of the newest clip that it ever had. */
  top = 0;
  /** Told of a new clip, and with no argument of any other change. */
  readonly listeners = new Set<(clip?: LocalClip) => void>();
  /** Those that are claimed, whether or not they are still in `clips`. */
  readonly claimed = new Set<LocalClip>();
  /** Bodies that are out of the index, and that the storage has not yet removed. */
  readonly undeleted = new Set<Body>();
  readonly #storage: ClipStorage;
  readonly #totals: Totals;
  #queue: Promise<unknown> = Promise.resolve();
  #queued = 0;
  #deleting = Promise.resolve();

  constructor(id: string, storage: ClipStorage, totals: Totals) {
    this.id = id;
    this.#storage = storage;
    this.#totals = totals;
  }

  get forgettable(): boolean {
    const ties =
      this.tombstones.length + this.listeners.size + this.claimed.size + this.undeleted.size + this.#queued;
    return !isInUse(this) && ties === 0;
  }

  /** Runs `work` after all earlier work on this channel. Every change goes through here. */
  inTurn<Result>(work: () => Promise<Result> | Result): Promise<Result> {
    this.#queued++;
    const result = this.#queue.then(work).finally(() => this.#queued--);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  notify(clip?: LocalClip): void {
    for (const listener of this.listeners) listener(clip);
  }

  wasStored(head: Uint8Array): boolean {
    const upload = uploadId(this.id, head);
    return (
      [...this.clips, ...this.claimed].some((clip) => equal(clip.head, head)) ||
      this.tombstones.some(({ taken }) => taken?.upload === upload)
    );
  }

  /**
   * `clip` is durable already, and in the index when this returns. The result only waits for the removals, which
   * need no turn: a crash before them is mended by `add` itself, at the next start.
   */
  add(clip: LocalClip, keep: number, victims = displacedBy(this.id, this.clips, clip, keep)): Promise<void> {
    const removed = this.#drop(victims);
    this.clips.unshift(clip);
    this.#totals.clips++;
    this.#totals.bytes += clip.length;
    this.keep = keep;
    this.top = clip.sequence;
    this.absence = undefined;
    this.notify(clip);
    // A file that stays behind is no reason to refuse a copy that is stored. The sweep tries again.
    return removed.catch(() => undefined);
  }

  /** Removes clips for good. With `claim`, it is remembered who took them. */
  async remove(victims: LocalClip[], reason: Absence, time: number, claim?: string): Promise<void> {
    const tombstones = victims
      .filter(({ sequence }) => claim !== undefined || sequence === this.top)
      .map(({ sequence, head }) => {
        const taken = claim === undefined ? undefined : { upload: uploadId(this.id, head), claim };
        return { channel: this.id, sequence, keep: this.keep, reason, taken, time };
      });
    const bury = (): Promise<unknown> =>
      Promise.all(tombstones.map((tombstone) => this.#storage.bury(tombstone)));
    // The tombstone comes first, or a crash could make an older clip current. On a full disk it must come second.
    const isBuried = await bury().then(
      () => true,
      () => false,
    );
    for (const tombstone of tombstones) this.record(tombstone);
    for (const victim of victims) victim.isErased = claim === undefined;
    this.notify();
    await this.#drop(victims);
    if (!isBuried) await bury();
    if (victims.length > 0) await this.#storage.sync();
    await this.forgetTombstones((_, index) => index < this.tombstones.length - MAX_TOMBSTONES);
  }

  async bury(tombstone: Tombstone): Promise<void> {
    await this.#storage.bury(tombstone);
    this.record(tombstone);
  }

  record(tombstone: Tombstone): void {
    this.tombstones.push(tombstone);
    if (tombstone.sequence < this.top) return;
    this.top = tombstone.sequence;
    this.keep = tombstone.keep;
    this.absence = tombstone.reason;
  }

  /** The newest tombstone stays for as long as anything else of the channel does, since it overrules them. */
  async forgetTombstones(isStale: (tombstone: Tombstone, index: number) => boolean): Promise<void> {
    const stale = this.tombstones.filter(isStale);
    const keepsTop = isInUse(this) || this.undeleted.size > 0 || stale.length < this.tombstones.length;
    for (const tombstone of stale.sort((a, b) => a.sequence - b.sequence)) {
      if (keepsTop && tombstone.sequence === this.top) continue;
      await this.#storage.forget(tombstone);
      this.tombstones.splice(this.tombstones.indexOf(tombstone), 1);
    }
  }

  /** The clips leave the index at once, and the storage oldest first. */
  async #drop(victims: LocalClip[]): Promise<void> {
    const gone = new Set(victims);
    const present = this.clips.filter((clip) => gone.has(clip));
    this.clips = this.clips.filter((clip) => !gone.has(clip));
    for (const { length } of present) {
      this.#totals.clips--;
      this.#totals.bytes -= length;
    }
    for (const { body } of present.reverse()) this.undeleted.add(body);
    await this.deleteBodies();
  }

  deleteBodies(): Promise<void> {
    const deleteAll = async (): Promise<void> => {
      for (const body of this.undeleted) {
        await body.remove();
        this.undeleted.delete(body);
      }
    };
    return (this.#deleting = this.#deleting.then(deleteAll, deleteAll));
  }
}
