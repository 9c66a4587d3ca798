// Every link that this relay knows: its record, how it stands, and its end.
import { onAbort } from '../../protocol/abort.js';
import { describe, PkError } from '../../protocol/errors.js';
import type { Ending, LinkState } from '../../protocol/extended/messages.js';
import { channelOfLink, endedAs, MAX_LINKS } from '../../protocol/links/wire.js';
import { DAY, SECOND } from '../../protocol/units.js';
import type { Rosters } from '../devices/rosters.js';
import type { Log } from '../log.js';
import type { Records } from '../store/records.js';
import type { ClipStore } from '../store/store.js';
import { Turns } from '../store/turns.js';
import { UnfinishedUploads } from './unfinished-uploads.js';

/** Bytes are in hex, and times by the relay's clock. */
export interface LinkRecord {
  version: 1;
  group: string;
  /** The group's, when it was made. */
  epoch: number;
  /** The number of the device that made it, if one did. */
  maker?: number;
  door: string;
  gate: string;
  note: string;
  created: number;
  ttl: number;
  expires: number;
  /** These are for a clip's link. It is unfinished until `size` is set. */
  signPk?: string;
  once?: boolean;
  password?: boolean;
  size?: number;
  /** A request's limit. `size` is what has arrived in all. */
  maxBytes?: number;
  /** Fetches or uploads, and the claim or upload that was counted last. */
  uses: number;
  lastUse?: string;
  /** What a request's maker says to its holder, sealed. */
  words?: string;
  /** Present if its maker waits: whether a holder has confirmed that it has all of the clip. */
  isFetched?: boolean;
  wrongPasswords?: number[];
  ended?: { as: Ending; time: number };
  /** Its clips have left the store. */
  isCleared?: boolean;
}

export interface LinksOptions {
  records: Records;
  rosters: Rosters;
  storeOf: (group: string) => ClipStore | undefined;
  now: () => number;
  log: Log;
}

const PREFIX = 'link.';
const MAX_REQUESTS = 100;
/** How long an ended link can still say why. */
const MEMORY = 7 * DAY;
const SWEEP_INTERVAL = SECOND;

export const unknownLink = (): PkError => new PkError('link', 'the group has no such link');

/** A connection that is using a link. */
interface User {
  signal: AbortSignal;
  fail(reason: Error): void;
}

/** Ids are in hex. */
export class Links {
  readonly unfinishedUploads = new UnfinishedUploads();
  readonly #options: LinksOptions;
  readonly #known = new Map<string, LinkRecord>();
  /** The sessions that a link's end must end, and which link that is. */
  readonly #users = new Map<User, string>();
  readonly #turns = new Turns();
  readonly #sweeper: NodeJS.Timeout;
  #sweeping: Promise<void> | undefined;
  #isFailing = false;

  constructor(options: LinksOptions) {
    this.#options = options;
    options.records.observe((key, value) => {
      if (!key.startsWith(PREFIX)) return;
      const record = value as LinkRecord | undefined;
      if (record?.version === 1) this.#known.set(key.slice(PREFIX.length), record);
      else this.#known.delete(key.slice(PREFIX.length));
      if (record?.ended) this.endSessions();
    });
    this.#sweeper = setInterval(() => {
      this.#sweeping ??= this.#sweep().finally(() => (this.#sweeping = undefined));
    }, SWEEP_INTERVAL).unref();
  }

  /** On a cluster, it may be a moment behind. */
  known(id: string): LinkRecord | undefined {
    return this.#known.get(id);
  }

  /** As the store has it, and with its group's roster as the store has that. */
  async current(id: string): Promise<LinkRecord | undefined> {
    if (!(await this.#options.records.get(PREFIX + id))) return undefined;
    await this.#options.rosters.current(this.known(id)?.group ?? '');
    return this.known(id);
  }

  of(group: string): [id: string, record: LinkRecord][] {
    return [...this.#known].filter(([, record]) => record.group === group);
  }

  /** It may be repeated, by a maker that missed the answer. */
  create(id: string, record: LinkRecord): Promise<LinkRecord> {
    return this.#turns.take(record.group, async () => {
      const open = this.of(record.group).filter(([other, each]) => other !== id && !this.ending(each));
      const requests = record.maxBytes ? open.filter(([, { maxBytes }]) => maxBytes).length : 0;
      if (open.length >= MAX_LINKS || requests >= MAX_REQUESTS) {
        const most = requests >= MAX_REQUESTS ? `${MAX_REQUESTS} requests` : `${MAX_LINKS} links`;
        throw new PkError('limit', `a group has at most ${most} open. \`pk links -delete ID\` closes one`);
      }
      const stored = await this.#options.records.update<LinkRecord>(PREFIX + id, (found) => found ?? record);
      if (stored?.group !== record.group || stored.gate !== record.gate)
        throw new PkError('invalid', 'another link has that id');
      return stored;
    });
  }

  /** Changes a record atomically. `edit` may run several times, and returns nothing to leave it as it is. */
  async change(
    id: string,
    edit: (record: LinkRecord) => Partial<LinkRecord> | undefined,
  ): Promise<LinkRecord> {
    const changed = await this.#options.records.update<LinkRecord>(PREFIX + id, (found) => {
      const edits = found && edit(found);
      return edits ? { ...found, ...edits } : found;
    });
    if (!changed) throw unknownLink();
    return changed;
  }

  /** A cut-off follows from the roster, so no crash can come between a revocation and it. */
  ending(record: LinkRecord): Ending | undefined {
    if (record.ended) return record.ended.as;
    if (record.expires <= this.#options.now()) return 'expired';
    const roster = this.#options.rosters.known(record.group);
    if (!roster || roster.epoch <= record.epoch) return undefined;
    const maker = record.maker === undefined ? undefined : roster.devices.get(record.maker);
    const isVouchedFor = maker && (maker.removal?.epoch ?? Infinity) >= roster.epoch;
    return record.maxBytes || !isVouchedFor ? 'cut-off' : undefined;
  }

  checkOpen(record: LinkRecord): void {
    const ending = this.ending(record);
    if (ending) throw endedAs(ending);
  }

  /** It asks the store too: a link is spent as soon as its clip is gone, whatever its record says yet. */
  async stateOf(id: string, record: LinkRecord): Promise<LinkState> {
    const ending = this.ending(record);
    if (ending) return ending;
    if (record.maxBytes) return 'open';
    if (record.size === undefined) return 'unfinished';
    const clips = await this.#options.storeOf(record.group)?.history(channelOfLink(id));
    if (clips?.length !== 0) return 'open';
    return (await this.end(id, record.once && record.uses > 0 ? 'spent' : 'expired')).ended?.as ?? 'expired';
  }

  /** What has arrived at a request outlives a cut-off, until it expires or the request is deleted. */
  async end(id: string, as: Ending): Promise<LinkRecord> {
    const time = this.#options.now();
    const record = await this.change(id, (found) =>
      found.ended && (found.isCleared || as !== 'deleted') ? undefined : { ended: { as, time } },
    );
    await this.unfinishedUploads.discard(id);
    const store = this.#options.storeOf(record.group);
    if (!store || record.isCleared || this.#keepsUploads(record)) return record;
    await store.clear(channelOfLink(id));
    return this.change(id, () => ({ isCleared: true }));
  }

  /** `peer` is ended when the link ends, unless it is spent: one of them has then just done that. */
  use(id: string, peer: User): void {
    if (!this.#users.has(peer)) onAbort(peer.signal, () => this.#users.delete(peer));
    if (!peer.signal.aborted) this.#users.set(peer, id);
  }

  endSessions(): void {
    for (const [peer, id] of this.#users) {
      const record = this.known(id);
      const ending = record ? this.ending(record) : 'deleted';
      const damage = record && this.#options.rosters.damage(record.group);
      if (ending && ending !== 'spent') peer.fail(endedAs(ending));
      else if (damage) peer.fail(damage);
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    await this.#sweeping;
  }

  #keepsUploads({ maxBytes, ended, expires }: LinkRecord): boolean {
    return maxBytes !== undefined && ended?.as === 'cut-off' && expires > this.#options.now();
  }

  async #sweep(): Promise<void> {
    const { records, storeOf, now, log } = this.#options;
    this.endSessions();
    const ended = new Map<string, number>();
    try {
      for (const [id, record] of [...this.#known].sort(([, a], [, b]) => b.created - a.created)) {
        const ending = this.ending(record);
        if (!ending || this.#keepsUploads(record)) continue;
        if (!record.ended || (!record.isCleared && storeOf(record.group))) {
          await this.end(id, ending);
          continue;
        }
        ended.set(record.group, (ended.get(record.group) ?? 0) + 1);
        if (record.expires + MEMORY <= now() || (ended.get(record.group) ?? 0) > MAX_LINKS)
          await records.update(PREFIX + id, () => undefined);
      }
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing)
        log({ event: 'error', message: `cannot clear an ended link: ${describe(error)}` });
      this.#isFailing = true;
    }
  }
}
