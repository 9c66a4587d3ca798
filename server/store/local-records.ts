// The records of a single relay: in memory, and a file for each in the data folder.
import fs from 'node:fs';
import path from 'node:path';
import { replaceFileInBackground, setAside } from '../../io/replace.js';
import { systemCode } from '../../protocol/errors.js';
import type { Log } from '../log.js';
import { guarded } from './disk-files.js';
import { soundRecord, withChecksum } from './record-shapes.js';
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
  readonly #remains = new Map<string, string>();
  readonly #observers = new Set<RecordObserver>();
  readonly #turns = new Turns();

  constructor(folder: RecordFolder | undefined, log: Log) {
    this.#folder = folder;
    if (!folder || !fs.existsSync(folder.path)) return;
    for (const name of fs.readdirSync(folder.path).sort()) {
      const file = path.join(folder.path, name);
      if (name.endsWith('.new')) fs.unlinkSync(file);
      const [, key, isSetAside] = /^(.+)\.json(\.damaged\d*)?$/.exec(name) ?? [];
      if (!key || this.#values.has(key) || this.#remains.has(key)) continue;
      const text = readText(file);
      const value = isSetAside ? undefined : soundRecord(key, parsed(text));
      if (value) this.#values.set(key, value);
      else this.#remains.set(key, text);
      if (value || isSetAside) continue;
      const aside = path.basename(setAside(file, '.damaged'));
      log({ event: 'damaged', message: `the record ${name} is damaged, and was set aside as ${aside}` });
    }
  }

  get isDurable(): boolean {
    return this.#folder !== undefined;
  }

  observe(observer: RecordObserver): void {
    this.#observers.add(observer);
    for (const key of [...this.#values.keys(), ...this.#remains.keys()]) observer(key, this.peek(key));
  }

  ready(): Promise<void> {
    return Promise.resolve();
  }

  peek(key: string): unknown {
    return this.#values.get(key);
  }

  remains(key: string): string | undefined {
    return this.#remains.get(key);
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
    this.#remains.delete(key);
    if (value) this.#values.set(key, value);
    else this.#values.delete(key);
    for (const observer of this.#observers) observer(key, value);
  }
}

/** A sector that cannot be read is damage like any other. */
function readText(file: string): string {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch (error) {
    if (systemCode(error) === 'EIO') return '';
    throw error;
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
  await replaceFileInBackground(file, JSON.stringify(withChecksum(key, value)));
}
