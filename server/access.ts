// Who a Psk belongs to, and what it allows.
import { loadKeySearch, type KeySearch } from '../crypto/blake2b-bulk.js';
import { toHex } from '../crypto/bytes.js';
import { verifyingKey } from '../crypto/primitives.js';
import { PkError } from '../protocol/errors.js';
import type { Allow } from '../protocol/extended/messages.js';
import { hello, helloInput, sameGreeting, type Greeting } from '../protocol/piknik/handshake.js';
import type { Backend, Group } from './backend.js';

export interface AccessEntry {
  name: string;
  psk: Uint8Array;
  signPk: Uint8Array;
  allow: Allow;
}

export interface Member extends AccessEntry {
  group: Group;
}

/** What each operation needs, in either protocol. */
const NEEDS = {
  status: undefined,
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
} satisfies Record<string, Allow | undefined>;

export type Operation = keyof typeof NEEDS;

const covers = (held: Allow, needed: Allow | undefined): boolean =>
  !needed || held === needed || held === 'read-write';

export function checkAllowed({ name, allow }: AccessEntry, operation: Operation): void {
  if (!covers(allow, NEEDS[operation]))
    throw new PkError('denied', `the key "${name}" may only ${allow}, so it cannot ${operation}`);
}

/** A hello does not say whose it is, so every Psk is tried. Past this many, that is worth loading libsodium for. */
const FEW = 4;

export class Directory {
  readonly #backend: Backend;
  readonly #groups = new Map<string, Group>();
  #members: Member[] = [];
  #byPsk = new Map<string, Member>();
  #search: KeySearch | undefined;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  get groups(): Group[] {
    return [...this.#groups.values()];
  }

  /** If it fails, the earlier entries stay in force. One call at a time. */
  async replace(entries: AccessEntry[]): Promise<void> {
    const search = entries.length > FEW ? await loadKeySearch() : undefined;
    const members: Member[] = [];
    for (const entry of entries) {
      const group =
        this.#groups.get(toHex(entry.signPk)) ?? (await this.#backend.openGroup(verifyingKey(entry.signPk)));
      this.#groups.set(toHex(entry.signPk), group);
      members.push({ ...entry, group });
    }
    this.#members = members;
    this.#byPsk = new Map(members.map((member) => [toHex(member.psk), member]));
    this.#search = search;
  }

  identify(received: Greeting): Member | undefined {
    if (!this.#search)
      return this.#members.find(({ psk }) =>
        sameGreeting(received, hello(psk, received.version, received.challenge)),
      );
    const hasKey = this.#search({ ...helloInput(received), digest: received.mac });
    return this.#members.find(({ psk }) => hasKey(psk));
  }

  /** Whether a session that opened under `member` still has all the rights that it had. */
  upholds({ psk, group, allow }: Member): boolean {
    const current = this.#byPsk.get(toHex(psk));
    return current?.group === group && covers(current.allow, allow);
  }

  /** Closes the groups that have no entry left, or with `all` every group. Their sessions must have ended. */
  async closeGroups(all = false): Promise<void> {
    const used = new Set(all ? [] : this.#members.map(({ group }) => group));
    for (const [id, group] of this.#groups) {
      if (used.has(group)) continue;
      this.#groups.delete(id);
      await Promise.all([group.store.close(), group.hub.close()]);
    }
  }
}
