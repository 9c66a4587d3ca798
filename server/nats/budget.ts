// A number of slots, given out in the order of asking.
export class Budget {
  #free: number;
  readonly #waiting = new Set<() => void>();

  constructor(slots: number) {
    this.#free = slots;
  }

  /** Runs `work` once there is a slot. */
  async spend<Result>(work: () => Promise<Result>): Promise<Result> {
    if (!this.tryTake()) await new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      return await work();
    } finally {
      this.giveBack();
    }
  }

  /** Takes a slot only if one is free now. */
  tryTake(): boolean {
    if (this.#free === 0) return false;
    this.#free--;
    return true;
  }

  giveBack(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.#free++;
  }
}
