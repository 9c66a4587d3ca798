// Who may hold a connection. Strangers and clients are counted apart, so strangers cannot use up the clients' places.
import fs from 'node:fs';
import { PkError } from '../protocol/errors.js';

export interface Visitor {
  readonly address: string;
  close(reason: Error): void;
}

const MAX_STRANGERS = 4096;

/** A quarter of the descriptors at most, so that strangers cannot exhaust those either. */
export function defaultMaxStrangers(): number {
  try {
    const descriptors = /^Max open files\s+(\d+)/m.exec(fs.readFileSync('/proc/self/limits', 'latin1'))?.[1];
    return Math.min(MAX_STRANGERS, Math.ceil(Number(descriptors ?? Infinity) / 4));
  } catch {
    return MAX_STRANGERS;
  }
}

/** One IPv4 address, or one IPv6 /64, which is what a single subscriber commands. */
export function networkOf(address: string): string {
  if (address.includes('.')) return address.slice(address.lastIndexOf(':') + 1);
  const [left = [], right = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - left.length - right.length)).fill('0');
  return [...left, ...zeros, ...right].slice(0, 4).join(':');
}

export class Admission {
  readonly clients = new Set<Visitor>();
  /** Those that have not yet authenticated, oldest first, with their networks. */
  readonly strangers = new Map<Visitor, string>();
  readonly #byNetwork = new Map<string, Set<Visitor>>();
  readonly #limits: { maxClients: number; maxStrangers: number };

  constructor(limits: { maxClients: number; maxStrangers: number }) {
    this.#limits = limits;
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

  /** Promotes a peer that has proved that it holds the Psk. */
  admit(peer: Visitor): void {
    const { maxClients } = this.#limits;
    if (this.clients.size >= maxClients) {
      throw new PkError(
        'busy',
        `the relay is serving all the clients that -maxclients allows: ${maxClients}`,
      );
    }
    this.leave(peer);
    this.clients.add(peer);
  }

  leave(peer: Visitor): void {
    this.clients.delete(peer);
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
