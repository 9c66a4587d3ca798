// Shares a full relay's slots out: evenly among groups, and within a group evenly among its keys.

/** Who holds slots. */
export interface Occupant {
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
  readonly #occupants = new Map<Client, Occupant>();
  readonly #groups = new Map<string, Share<Client>>();

  get size(): number {
    return this.#occupants.size;
  }

  add(client: Client, occupant: Occupant): void {
    const share = this.#groups.get(occupant.group) ?? { size: 0, byKey: new Map<string, Set<Client>>() };
    share.byKey.set(occupant.key, (share.byKey.get(occupant.key) ?? new Set<Client>()).add(client));
    share.size++;
    this.#groups.set(occupant.group, share);
    this.#occupants.set(client, occupant);
  }

  /** Returns whether it had a slot. */
  delete(client: Client): boolean {
    const occupant = this.#occupants.get(client);
    const share = occupant && this.#groups.get(occupant.group);
    if (!share) return false;
    const clients = share.byKey.get(occupant.key);
    if (clients?.delete(client) && clients.size === 0) share.byKey.delete(occupant.key);
    if (--share.size === 0) this.#groups.delete(occupant.group);
    return this.#occupants.delete(client);
  }

  /**
   * The clients, oldest first, of whoever should give a slot up to `newcomer`. That takes a lead of
   * two, or the slot would only change hands for ever.
   */
  surplus(newcomer: Occupant): Client[] {
    const own = this.#groups.get(newcomer.group);
    const top = largest(this.#groups.values());
    if (top && top.size > (own?.size ?? 0) + 1) return [...(largest(top.byKey.values()) ?? [])];
    const sibling = largest(own?.byKey.values() ?? []);
    return sibling && sibling.size > (own?.byKey.get(newcomer.key)?.size ?? 0) + 1 ? [...sibling] : [];
  }
}
