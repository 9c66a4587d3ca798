// Shares a full relay's places out: evenly among groups, and within a group evenly among its keys.

/** Who holds places. */
export interface Holder {
  group: string;
  key: string;
}

interface Share<Client> {
  size: number;
  byKey: Map<string, Set<Client>>;
}

function largest<Each extends { size: number }>(all: Iterable<Each>): Each | undefined {
  let found: Each | undefined;
  for (const each of all) if (each.size > (found?.size ?? 0)) found = each;
  return found;
}

export class Shares<Client> {
  readonly #holders = new Map<Client, Holder>();
  readonly #groups = new Map<string, Share<Client>>();

  get size(): number {
    return this.#holders.size;
  }

  add(client: Client, holder: Holder): void {
    const share = this.#groups.get(holder.group) ?? { size: 0, byKey: new Map<string, Set<Client>>() };
    share.byKey.set(holder.key, (share.byKey.get(holder.key) ?? new Set<Client>()).add(client));
    share.size++;
    this.#groups.set(holder.group, share);
    this.#holders.set(client, holder);
  }

  /** Returns whether it had a place. */
  delete(client: Client): boolean {
    const holder = this.#holders.get(client);
    const share = holder && this.#groups.get(holder.group);
    if (!share) return false;
    const clients = share.byKey.get(holder.key);
    if (clients?.delete(client) && clients.size === 0) share.byKey.delete(holder.key);
    if (--share.size === 0) this.#groups.delete(holder.group);
    return this.#holders.delete(client);
  }

  /**
   * The clients, oldest first, of whoever should give a place up to `newcomer`. That takes a lead of
   * two, or the place would only change hands for ever.
   */
  surplus(newcomer: Holder): Client[] {
    const own = this.#groups.get(newcomer.group);
    const top = largest(this.#groups.values());
    if (top && top.size > (own?.size ?? 0) + 1) return [...(largest(top.byKey.values()) ?? [])];
    const sibling = largest(own?.byKey.values() ?? []);
    return sibling && sibling.size > (own?.byKey.get(newcomer.key)?.size ?? 0) + 1 ? [...sibling] : [];
  }
}
