// The records of a single relay: in memory, and a file for each in the data folder.
import fs from 'node:fs';
import path from 'node:path';
import { syncFolder } from '../../io/file.js';
import type { Log } from '../log.js';
import { guarded } from './disk-files.js';
import { isSound } from './record-shapes.js';
import type { RecordObserver, Records } from './records.js';
import { Turns } from './turns.js';

/** Absent for a store in memory. */
export interface RecordFolder {
  path: string;
  /** Makes the folder, durably. */
  make(): Promise<void>;
  raiseFormat(): Promise<void>;
}

export class LocalRecords implements Records {
  readonly #folder: RecordFolder | undefined;
  readonly #values = new Map<string, unknown>();
  readonly #observers = new Set<RecordObserver>();
  readonly #turns = new Turns();

  constructor(folder: RecordFolder | undefined, log: Log) {
    this.#folder = folder;
    if (!folder || !fs.existsSync(folder.path)) return;
    for (const name of fs.readdirSync(folder.path)) {
      const file = path.join(folder.path, name);
      if (name.endsWith('.new')) fs.unlinkSync(file);
      if (!name.endsWith('.json')) continue;
      const [key, value] = [path.basename(name, '.json'), parsed(fs.readFileSync(file, 'utf8'))];
      if (value !== undefined && isSound(key, value)) this.#values.set(key, value);
      else {
        fs.renameSync(file, `${file}.damaged`);
        log({ event: 'damaged', message: `the record ${name} is damaged, and was set aside` });
      }
    }
  }

  get isDurable(): boolean {
    return this.#folder !== undefined;
  }

  observe(observer: RecordObserver): void {
    this.#observers.add(observer);
    for (const [key, value] of this.#values) observer(key, value);
  }

  ready(): Promise<void> {
    return Promise.resolve();
  }

  peek(key: string): unknown {
    return this.#values.get(key);
  }

  get(key: string): Promise<unknown> {
    return Promise.resolve(this.peek(key));
  }

  create(key: string, value: object): Promise<unknown> {
    return this.#turns.take(key, async () => {
      if (!this.#values.has(key)) await this.#write(key, value);
      return this.peek(key);
    });
  }

  put(key: string, value: object): Promise<void> {
    return this.#turns.take(key, () => this.#write(key, value));
  }

  update<Value extends object>(
    key: string,
    change: (value: Value | undefined) => Value | undefined,
  ): Promise<Value | undefined> {
    return this.#turns.take(key, async () => {
      const value = change(this.peek(key) as Value | undefined);
      if (value !== this.peek(key)) await this.#write(key, value);
      return value;
    });
  }

  shutOutOlderRelays(): Promise<void> {
    return this.#turns.take('', async () => this.#folder && guarded(this.#folder.raiseFormat()));
  }

  async #write(key: string, value: object | undefined): Promise<void> {
    if (this.#folder) await guarded(writeRecord(this.#folder, key, value));
    if (value) this.#values.set(key, value);
    else this.#values.delete(key);
    for (const observer of this.#observers) observer(key, value);
  }
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

async function writeRecord(folder: RecordFolder, key: string, value: object | undefined): Promise<void> {
  const file = path.join(folder.path, `${key}.json`);
  if (!value) return fs.promises.rm(file, { force: true });
  await folder.make();
  await fs.promises.writeFile(`${file}.new`, JSON.stringify(value), { mode: 0o600, flush: true });
  await fs.promises.rename(`${file}.new`, file);
  await syncFolder(folder.path);
}
