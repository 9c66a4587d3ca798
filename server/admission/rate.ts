import { MINUTE } from '../../protocol/units.js';
import { networkOf } from './slots.js';

/** Counts strangers' tries in each minute. */
export class Rate {
  readonly #limits: { perNetwork: number; inAll: number };
  readonly #byNetwork = new Map<string, number>();
  #start = -Infinity;
  #total = 0;

  constructor(limits: { perNetwork: number; inAll: number }) {
    this.#limits = limits;
  }

  allows(address: string, now: number): boolean {
    if (now - this.#start >= MINUTE) {
      this.#start = now;
      this.#total = 0;
      this.#byNetwork.clear();
    }
    const network = networkOf(address);
    const tries = this.#byNetwork.get(network) ?? 0;
    if (tries >= this.#limits.perNetwork || this.#total >= this.#limits.inAll) return false;
    this.#byNetwork.set(network, tries + 1);
    this.#total++;
    return true;
  }
}
