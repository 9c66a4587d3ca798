/**
 * Passes values from one producer to one consumer with no queue between them: `put` resolves when
 * the consumer comes back for the next value. So it gives back-pressure, and values may be borrowed.
 */
export class Slot<Value> implements AsyncIterable<Value> {
  #offered: { value: Value } | undefined;
  #closed = false;
  #failure: Error | undefined;
  #wakeProducer: (() => void) | undefined;
  #wakeConsumer: (() => void) | undefined;

  async put(value: Value): Promise<void> {
    this.#throwIfFailed();
    this.#offered = { value };
    await new Promise<void>((resolve) => {
      this.#wakeProducer = resolve;
      this.#wakeConsumer?.();
    });
    this.#throwIfFailed();
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  /** No more values will come. */
  close(): void {
    this.#closed = true;
    this.#wakeConsumer?.();
  }

  /** Either side gives up, and both fail with `error`. */
  fail(error: Error): void {
    this.#failure ??= error;
    this.#wakeProducer?.();
    this.#wakeConsumer?.();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Value, void, undefined> {
    for (;;) {
      this.#throwIfFailed();
      const offered = this.#offered;
      this.#offered = undefined;
      if (offered) {
        yield offered.value;
        this.#wakeProducer?.();
      } else if (this.#closed) {
        return;
      } else {
        await new Promise<void>((resolve) => (this.#wakeConsumer = resolve));
      }
    }
  }

  #throwIfFailed(): void {
    if (this.#failure) throw this.#failure;
  }
}
