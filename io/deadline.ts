/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** A timer this late was held up, as in a process that was suspended. */
const LATE = 50;
/** Then what arrived meanwhile gets this long to be read, since timers run first. */
const CATCHING_UP = 1000;

/** A restartable timer of any length, `Infinity` included. */
export class Deadline {
  readonly #onPassed: (length: number) => void;
  #length: number;
  #isRunning = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(onPassed: (length: number) => void, length = Infinity) {
    this.#onPassed = onPassed;
    this.#length = length;
  }

  /** A running deadline starts again, with the new length. */
  setLength(length: number): void {
    this.#length = length;
    if (this.#isRunning) this.start();
  }

  start(): this {
    this.stop();
    this.#isRunning = true;
    if (this.#length < Infinity) this.#wait(this.#length);
    return this;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isRunning = false;
  }

  #wait(left: number, mayCatchUp = true): void {
    const due = Date.now() + left;
    this.#timer = setTimeout(
      () => {
        if (left > LONGEST_TIMER) return this.#wait(left - LONGEST_TIMER);
        const lateness = Date.now() - due;
        if (mayCatchUp && lateness > LATE) return this.#wait(Math.min(lateness, CATCHING_UP), false);
        this.stop();
        this.#onPassed(this.#length);
      },
      Math.min(left, LONGEST_TIMER),
    );
  }
}
