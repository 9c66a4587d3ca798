// Who may hold a connection. Strangers and clients are counted apart, so strangers cannot use up the clients' slots.
import fs from 'node:fs';
import { PkError } from '../../protocol/errors.js';
import { Shares, type Occupant } from './shares.js';

export interface Visitor {
  readonly address: string;
  close(reason: Error): void;
}

export interface Client extends Visitor {
  /** Nothing would be lost by ending it. */
  readonly idle: boolean;
  fail(reason: Error): void;
}

const MAX_STRANGERS = 4096;

function descriptorLimit(): number {
  try {
    return Number(
      /^Max open files\s+(\d+)/m.exec(fs.readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
  } catch {
    return Infinity;
  }
}

/** A quarter of the descriptors at most, so that strangers cannot exhaust those either. */
export function defaultMaxStrangers(): number {
  return Math.min(MAX_STRANGERS, Math.ceil(descriptorLimit() / 4));
}

/** One IPv4 address, or one IPv6 /64, which is what a single subscriber commands. */
export function networkOf(address: string): string {
  if (address.includes('.')) return address.slice(address.lastIndexOf(':') + 1);
  const [left = [], right = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - left.length - right.length)).fill('0');
  return [...left, ...zeros, ...right].slice(0, 4).join(':');
}

export class Admission {
  readonly clients = new Shares<Client>();
  /** Those that have not yet authenticated, oldest first, with their networks. */
  readonly strangers = new Map<Visitor, string>();
  readonly #bound: string;
  readonly #byNetwork = new Map<string, Set<Visitor>>();
  readonly #limits: { maxClients: number; maxStrangers: number };

  constructor(limits: { maxClients: number; maxStrangers: number }) {
    // Once the descriptors have run out, nobody's turn comes. The last quarter is for files.
    const maxClients = Math.min(limits.maxClients, Math.ceil(descriptorLimit() / 2));
    this.#limits = { ...limits, maxClients };
    this.#bound = maxClients < limits.maxClients ? 'its limit on open files' : '-maxclients';
  }

  /**
   * A newcomer always gets in. When there is no room, the oldest stranger of the network with
   * the most goes: a flood pushes itself out, and a real client needs only two round trips.
   */
  arrive(peer: Visitor): void {
    if (this.strangers.size >= this.#limits.maxStrangers) this.#evict();
    const network = networkOf(peer.address);
    this.strangers.set(peer, network);
    this.#byNetwork.set(network, (this.#byNetwork.get(network) ?? new Set<Visitor>()).add(peer));
  }

  /** Promotes a peer that has proved that it holds the Psk. On a full relay, whoever has most makes room. */
  admit(peer: Client, occupant: Occupant): void {
    const { maxClients } = this.#limits;
    if (this.clients.size >= maxClients) {
      const full = `the relay is serving all the clients that ${this.#bound} allows: ${maxClients}`;
      const surplus = this.clients.surplus(occupant);
      const yielding = surplus.findLast(({ idle }) => idle) ?? surplus.at(-1);
      if (!yielding) throw new PkError('busy', full);
      this.clients.delete(yielding);
      this.arrive(yielding);
      yielding.fail(new PkError('busy', `${full}, and this key had more than its share`));
    }
    this.leave(peer);
    this.clients.add(peer, occupant);
  }

  /** It is a stranger no longer, or has gone. */
  leave(peer: Visitor): void {
    const network = this.strangers.get(peer);
    if (network === undefined) return;
    this.strangers.delete(peer);
    const neighbours = this.#byNetwork.get(network);
    neighbours?.delete(peer);
    if (neighbours?.size === 0) this.#byNetwork.delete(network);
  }

  #evict(): void {
    let crowd = new Set<Visitor>();
    for (const neighbours of this.#byNetwork.values()) if (neighbours.size > crowd.size) crowd = neighbours;
    const [oldest] = crowd;
    if (!oldest) return;
    this.leave(oldest);
    oldest.close(new PkError('busy', 'pushed out by newer connections before it authenticated'));
  }
}
