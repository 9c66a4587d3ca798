/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** A restartable timer of any length, `Infinity` included. */
export class Deadline {
  readonly #onPassed: (length: number) => void;
  #length: number;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(onPassed: (length: number) => void, length = Infinity) {
    this.#onPassed = onPassed;
    this.#length = length;
  }

  /** A running deadline starts again, with the new length. */
  setLength(length: number): void {
    this.#length = length;
    if (this.#timer) this.start();
  }

  start(): this {
    this.#wait(this.#length);
    return this;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #wait(left: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(
      () => {
        this.#timer = undefined;
        if (left > LONGEST_TIMER) this.#wait(left - LONGEST_TIMER);
        else this.#onPassed(this.#length);
      },
      Math.min(left, LONGEST_TIMER),
    );
  }
}
