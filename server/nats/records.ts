import { toHex, utf8 } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import type { Log } from '../log.js';
import { soundRecord, withChecksum } from '../store/record-shapes.js';
import type { RecordObserver, Records } from '../store/records.js';
import { RECORD_PREFIX as PREFIX, type Documents } from './documents.js';

/** Records as documents of the state stream. */
export class NatsRecords implements Records {
  readonly isDurable = true;
  readonly #documents: Documents;
  readonly #values = new Map<string, object>();
  readonly #remains = new Map<string, string>();
  readonly #observers = new Set<RecordObserver>();

  constructor(documents: Documents, log: Log) {
    this.#documents = documents;
    const take = (name: string, stored: unknown): void => {
      if (!name.startsWith(PREFIX)) return;
      const key = name.slice(PREFIX.length);
      const [value, wasDamaged] = [soundRecord(key, stored), this.#remains.delete(key)];
      if (value) this.#values.set(key, value);
      else this.#values.delete(key);
      if (!value && stored !== undefined) {
        this.#remains.set(key, typeof stored === 'string' ? stored : JSON.stringify(stored));
        if (!wasDamaged) log({ event: 'damaged', message: `the record ${key} on NATS is damaged` });
      }
      for (const observer of this.#observers) observer(key, value);
    };
    documents.observers.add(take);
    for (const [name, stored] of documents.entries(PREFIX)) take(name, stored);
  }

  observe(observer: RecordObserver): void {
    this.#observers.add(observer);
    for (const key of [...this.#values.keys(), ...this.#remains.keys()]) observer(key, this.peek(key));
  }

  async ready(): Promise<void> {
    if (!this.#documents.hasCaughtUp) await this.#documents.catchUp();
  }

  peek(key: string): unknown {
    return this.#values.get(key);
  }

  remains(key: string): string | undefined {
    return this.#remains.get(key);
  }

  async get(key: string): Promise<unknown> {
    return soundRecord(key, await this.#documents.get(PREFIX + key));
  }

  create(key: string, value: object): Promise<unknown> {
    return this.#update(key, (found) => found ?? value, true);
  }

  async put(key: string, value: object): Promise<void> {
    await this.#update(key, () => value);
  }

  update<Value extends object>(
    key: string,
    change: (value: Value | undefined) => Value | undefined,
  ): Promise<Value | undefined> {
    return this.#update(key, change);
  }

  /** An older relay reads no mark on NATS. */
  shutOutOlderRelays(): Promise<void> {
    return Promise.resolve();
  }

  async #update<Value extends object>(
    key: string,
    change: (value: Value | undefined) => Value | undefined,
    isPermanent = false,
  ): Promise<Value | undefined> {
    const text = this.#remains.get(key);
    if (text !== undefined) {
      const aside = `damaged.${key}.${toHex(sha256(utf8(text)).subarray(0, 4))}`;
      await this.#documents.update(aside, () => ({ value: { text }, result: undefined }));
    }
    return this.#documents.update<unknown, Value | undefined>(
      PREFIX + key,
      (stored) => {
        const found = soundRecord(key, stored) as Value | undefined;
        const value = change(found);
        return value === found
          ? { result: value }
          : { value: value && withChecksum(key, value), result: value };
      },
      isPermanent,
    );
  }
}
