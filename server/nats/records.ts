import type { RecordObserver, Records } from '../store/records.js';
import type { Documents } from './documents.js';

const PREFIX = 'record.';

/** Records as documents of the state stream. */
export class NatsRecords implements Records {
  readonly isDurable = true;
  readonly #documents: Documents;

  constructor(documents: Documents) {
    this.#documents = documents;
  }

  observe(observer: RecordObserver): void {
    const tell = (key: string, value: unknown): unknown =>
      key.startsWith(PREFIX) && observer(key.slice(PREFIX.length), value);
    this.#documents.observers.add(tell);
    for (const [key, value] of this.#documents.entries(PREFIX)) tell(key, value);
  }

  async ready(): Promise<void> {
    if (!this.#documents.hasCaughtUp) await this.#documents.catchUp();
  }

  peek(key: string): unknown {
    return this.#documents.peek(PREFIX + key);
  }

  get(key: string): Promise<unknown> {
    return this.#documents.get(PREFIX + key);
  }

  create(key: string, value: object): Promise<unknown> {
    return this.#documents.update<object, object>(
      PREFIX + key,
      (found) => (found ? { result: found } : { value, result: value }),
      true,
    );
  }

  put(key: string, value: object): Promise<void> {
    return this.#documents.update<object, undefined>(PREFIX + key, () => ({ value, result: undefined }));
  }

  update<Value extends object>(
    key: string,
    change: (value: Value | undefined) => Value | undefined,
  ): Promise<Value | undefined> {
    return this.#documents.update<Value, Value | undefined>(PREFIX + key, (found) => {
      const value = change(found);
      return value === found ? { result: value } : { value, result: value };
    });
  }

  /** An older relay reads no mark on NATS. */
  shutOutOlderRelays(): Promise<void> {
    return Promise.resolve();
  }
}
