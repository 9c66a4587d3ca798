import fs from 'node:fs';
import path from 'node:path';
import { syncFolder } from '../../io/file.js';
import { lockFolder } from '../../io/folder-lock.js';
import { describe, PkError, systemCode } from '../../protocol/errors.js';
import { STORE_FORMAT } from './disk-format.js';
import { DiskShelf } from './disk-shelf.js';
import { memoryShelf } from './memory-shelf.js';
import type { Shelf } from './shelf.js';

export const IN_MEMORY = ':memory:';

export interface DataFolder {
  /** `group` is a SignPk in hex. Clips are never served under a key that did not sign them. */
  shelf(group: string): Promise<Shelf>;
  close(): void;
}

async function makeFolder(folder: string): Promise<void> {
  const first = fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (let made = folder; first && made.length >= first.length; made = path.dirname(made))
    await syncFolder(path.dirname(made));
}

/** Returns whether the folder has been used before. */
function checkFormat(folder: string): boolean {
  let text;
  try {
    text = fs.readFileSync(path.join(folder, 'format'), 'utf8');
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return false;
    throw error;
  }
  const format = Number(/^pk store (\d{1,9})\n$/.exec(text)?.[1]);
  if (format === STORE_FORMAT) return true;
  const problem =
    format > STORE_FORMAT
      ? `is in format ${format}, of a newer pk. Upgrade pk, or`
      : "has a `format` file that is not pk's. Mend it, or";
  throw new PkError('store', `${folder} ${problem} choose another folder with -datadir`);
}

async function writeFormat(folder: string): Promise<void> {
  const file = path.join(folder, 'format');
  fs.writeFileSync(`${file}.new`, `pk store ${STORE_FORMAT}\n`, { mode: 0o600, flush: true });
  fs.renameSync(`${file}.new`, file);
  await syncFolder(folder);
}

export function unusable(folder: string, cause: unknown): PkError {
  if (cause instanceof PkError) return cause;
  const problem = systemCode(cause) === 'EEXIST' ? 'it is not a folder' : describe(cause);
  const mend = `Choose another with -datadir, or keep nothing with -datadir ${IN_MEMORY}`;
  return new PkError('store', `cannot use the data folder ${folder}: ${problem}. ${mend}`, { cause });
}

export async function openDataFolder(dataDir: string): Promise<DataFolder> {
  if (dataDir === IN_MEMORY) return { shelf: () => Promise.resolve(memoryShelf), close: () => undefined };
  const folder = path.resolve(dataDir);
  let unlock: (() => void) | undefined;
  try {
    await makeFolder(folder);
    const isUsed = checkFormat(folder);
    unlock = await lockFolder(
      folder,
      new PkError(
        'store',
        `another relay is using ${folder}. Stop it, or give this one its own folder with -datadir`,
      ),
    );
    if (!isUsed) await writeFormat(folder);
  } catch (error) {
    unlock?.();
    throw unusable(folder, error);
  }
  return {
    async shelf(group) {
      await makeFolder(path.join(folder, group));
      return new DiskShelf(path.join(folder, group));
    },
    close: unlock,
  };
}
