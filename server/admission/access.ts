// Who a Psk belongs to, and what it allows.
import { loadKeySearch, type KeySearch } from '../../crypto/blake2b-bulk.js';
import { fromHex, toHex } from '../../crypto/bytes.js';
import { equal, verifyingKey } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import type { Allow } from '../../protocol/extended/messages.js';
import { hello, helloInput, sameGreeting, type Greeting } from '../../protocol/piknik/handshake.js';
import type { Backend, Group } from '../backend.js';
import type { Rosters, GroupFacts } from '../devices/rosters.js';
import type { ClipStore } from '../store/store.js';
import { Turns } from '../store/turns.js';

export interface AccessEntry {
  name: string;
  psk: Uint8Array;
  signPk: Uint8Array;
  allow: Allow;
  /** The ids of the only channels that it may use. */
  channels?: string[];
  /** Whether it may make links. */
  links?: boolean;
}

export interface Member extends AccessEntry {
  groupId: string;
  group: Group;
}

/** What each operation needs, in either protocol. */
const NEEDS = {
  status: undefined,
  roster: undefined,
  amend: undefined,
  visits: undefined,
  capsules: undefined,
  restock: undefined,
  paste: 'read',
  history: 'read',
  list: 'read',
  watch: 'read',
  pull: 'read',
  copy: 'write',
  clear: 'write',
  push: 'write',
  move: 'read-write',
  invite: 'read-write',
  link: 'write',
  links: 'read-write',
  unlink: 'read-write',
  take: 'read-write',
} satisfies Record<string, Allow | undefined>;

export type Operation = keyof typeof NEEDS;

export const isAboutLinks = (operation: Operation): boolean =>
  ['link', 'links', 'unlink', 'take'].includes(operation);

const covers = (held: Allow, needed: Allow | undefined): boolean =>
  !needed || held === needed || held === 'read-write';

export function checkAllowed(who: string, allow: Allow, operation: Operation): void {
  if (!covers(allow, NEEDS[operation]))
    throw new PkError('denied', `${who} may only ${allow}, so it cannot ${operation}`);
}

/** A hello does not say whose it is, so every Psk is tried. Past this many, that is worth loading libsodium for. */
const FEW = 4;

export class Directory {
  readonly #backend: Backend;
  readonly #rosters: Rosters;
  readonly #groups = new Map<string, Group>();
  readonly #turns = new Turns();
  #entries: AccessEntry[] = [];
  #byPsk = new Map<string, AccessEntry>();
  #search: KeySearch | undefined;

  constructor(backend: Backend, rosters: Rosters) {
    this.#backend = backend;
    this.#rosters = rosters;
  }

  get groups(): Group[] {
    return [...this.#groups.values()];
  }

  get hasLinks(): boolean {
    return this.#entries.some(({ links }) => links);
  }

  storeOf(groupId: string): ClipStore | undefined {
    return this.#groups.get(groupId)?.store;
  }

  /** A group's links are served for as long as one of its entries may make them. */
  async sponsorOf(groupId: string): Promise<Member | undefined> {
    const entry = this.#entries.find((each) => each.links && this.#rosters.groupOf(each) === groupId);
    return entry && this.memberOf(entry);
  }

  /** If it fails, the earlier entries stay in force. One call at a time. */
  async replace(entries: AccessEntry[]): Promise<void> {
    const search = entries.length > FEW ? await loadKeySearch() : undefined;
    for (const entry of entries) await this.memberOf(entry);
    this.#entries = entries;
    this.#byPsk = new Map(entries.map((entry) => [toHex(entry.psk), entry]));
    this.#search = search;
  }

  identify(received: Greeting): AccessEntry | undefined {
    if (!this.#search)
      return this.#entries.find(({ psk }) =>
        sameGreeting(received, hello(psk, received.version, received.challenge)),
      );
    const hasKey = this.#search({ ...helloInput(received), digest: received.mac });
    return this.#entries.find(({ psk }) => hasKey(psk));
  }

  /** It is asked anew for each session, since a roster can tell that an entry belongs to another group than it names. */
  async memberOf(entry: AccessEntry): Promise<Member> {
    const groupId = this.#rosters.groupOf(entry);
    const open = async (): Promise<Group> => {
      const group =
        this.#groups.get(groupId) ?? (await this.#backend.openGroup(verifyingKey(fromHex(groupId))));
      this.#groups.set(groupId, group);
      return group;
    };
    return { ...entry, groupId, group: this.#groups.get(groupId) ?? (await this.#turns.take(groupId, open)) };
  }

  readonly factsOf = (groupId: string): GroupFacts => ({
    psks: this.#entries.filter((entry) => this.#rosters.groupOf(entry) === groupId).map(({ psk }) => psk),
    isAnotherGroup: (key) =>
      this.#entries.some((entry) => equal(entry.signPk, key) && this.#rosters.groupOf(entry) !== groupId),
  });

  /** Whether a session that opened under `member` still has all the rights that it had. */
  upholds({ psk, groupId, allow, channels, links }: Member): boolean {
    const current = this.#byPsk.get(toHex(psk));
    if (!current || this.#rosters.groupOf(current) !== groupId || !covers(current.allow, allow)) return false;
    if (links && !current.links) return false;
    return !current.channels || Boolean(channels?.every((channel) => current.channels?.includes(channel)));
  }

  /** Closes the groups that have no entry left, or with `all` every group. Their sessions must have ended. */
  async closeGroups(all = false): Promise<void> {
    const used = new Set(all ? [] : this.#entries.map((entry) => this.#rosters.groupOf(entry)));
    for (const [id, group] of this.#groups) {
      if (used.has(id)) continue;
      this.#groups.delete(id);
      await Promise.all([group.store.close(), group.hub.close()]);
    }
  }
}
