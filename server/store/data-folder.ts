import fs from 'node:fs';
import path from 'node:path';
import { syncFolder } from '../../io/file.js';
import { lockFolder } from '../../io/folder-lock.js';
import { replaceFileInBackground } from '../../io/replace.js';
import { describe, PkError, systemCode } from '../../protocol/errors.js';
import type { Log } from '../log.js';
import { CHANGED_KEYS_FORMAT, STORE_FORMAT } from './disk-format.js';
import { DiskStorage } from './disk-storage.js';
import { LocalRecords } from './local-records.js';
import { memoryStorage } from './memory-storage.js';
import type { Records } from './records.js';
import type { ClipStorage } from './storage.js';

export const IN_MEMORY = ':memory:';

export interface DataFolder {
  /** `group` is a SignPk in hex. Clips are never served under a key that did not sign them. */
  storage(group: string): Promise<ClipStorage>;
  records: Records;
  close(): void;
}

async function makeFolder(folder: string): Promise<void> {
  const first = fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (let made = folder; first && made.length >= first.length; made = path.dirname(made))
    await syncFolder(path.dirname(made));
}

/** Returns 0 if the folder has not been used before. */
function checkFormat(folder: string): number {
  let text;
  try {
    text = fs.readFileSync(path.join(folder, 'format'), 'utf8');
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return 0;
    throw error;
  }
  const format = Number(/^pk store (\d{1,9})\n$/.exec(text)?.[1]);
  if (format === STORE_FORMAT || format === CHANGED_KEYS_FORMAT) return format;
  const problem =
    format > CHANGED_KEYS_FORMAT
      ? `is in format ${format}, of a newer pk. Upgrade pk, or`
      : "has a `format` file that is not pk's. Mend it, or";
  throw new PkError('store', `${folder} ${problem} choose another folder with -datadir`);
}

async function writeFormat(folder: string, format: number): Promise<void> {
  await replaceFileInBackground(path.join(folder, 'format'), `pk store ${format}\n`);
}

export function unusable(folder: string, cause: unknown): PkError {
  if (cause instanceof PkError) return cause;
  let problem = systemCode(cause) === 'EEXIST' ? 'it is not a folder' : describe(cause);
  if ((cause as { syscall?: string }).syscall === 'listen')
    problem = `the relay locks it by a socket, which cannot be made there (${problem}). FAT and some shared folders hold none`;
  const mend = `Choose another with -datadir, or keep nothing with -datadir ${IN_MEMORY}`;
  return new PkError('store', `cannot use the data folder ${folder}: ${problem}. ${mend}`, { cause });
}

export async function openDataFolder(dataDir: string, log: Log): Promise<DataFolder> {
  if (dataDir === IN_MEMORY)
    return {
      storage: () => Promise.resolve(memoryStorage),
      records: new LocalRecords(undefined, log),
      close: () => undefined,
    };
  const folder = path.resolve(dataDir);
  let unlock: (() => void) | undefined;
  let records: Records;
  try {
    await makeFolder(folder);
    const format = checkFormat(folder);
    unlock = await lockFolder(
      folder,
      new PkError(
        'store',
        `another relay is using ${folder}. Stop it, or give this one its own folder with -datadir`,
      ),
    );

    if (format === 0) await writeFormat(folder, STORE_FORMAT);
    const inside = path.join(folder, 'records');
    records = new LocalRecords(
      {
        path: inside,
        make: () => makeFolder(inside),
        raiseFormat: () => writeFormat(folder, CHANGED_KEYS_FORMAT),
      },
      log,
    );
  } catch (error) {
    unlock?.();
    throw unusable(folder, error);
  }
  return {
    records,
    async storage(group) {
      await makeFolder(path.join(folder, group));
      return new DiskStorage(path.join(folder, group));
    },
    close: unlock,
  };
}
