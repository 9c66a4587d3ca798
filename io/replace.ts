// The two ways in which pk changes a small file that matters: replacing it whole, and setting it aside.
import fs from 'node:fs';
import path from 'node:path';
import { systemCode } from '../protocol/errors.js';
import { syncFolder } from './file.js';

export function syncFolderOf(file: string): void {
  try {
    const fd = fs.openSync(path.dirname(file), 'r');
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  } catch (error) {
    // Windows cannot sync a folder, nor can some file systems, nor a user who may not list it.
    if (['EIO', 'ENOSPC'].includes(systemCode(error) ?? '')) throw error;
  }
}

const exists = (file: string): boolean => fs.lstatSync(file, { throwIfNoEntry: false }) !== undefined;

/** Renames, but fails with `EEXIST` where it would replace a file. A link makes that atomic. FAT has none. */
function renameNew(from: string, to: string): void {
  try {
    fs.linkSync(from, to);
  } catch (error) {
    if (exists(to)) throw Object.assign(error as Error, { code: 'EEXIST' });
    return fs.renameSync(from, to);
  }
  fs.unlinkSync(from);
}

export interface ReplaceOptions {
  /** By default 600. */
  mode?: number;
  /** Root gives the file to this owner, so as not to lock a user out of their own home. */
  owner?: { uid: number; gid: number };
  /** Fail with `EEXIST` if there is a file already. */
  isNew?: boolean;
}

/** After a crash or a power cut at any moment, `file` has all of its old content or all of the new. */
export function replaceFile(file: string, content: string | Uint8Array, options: ReplaceOptions = {}): void {
  const { mode = 0o600, owner, isNew } = options;
  const draft = `${file}.${process.pid}.new`;
  try {
    fs.rmSync(draft, { force: true });
    fs.writeFileSync(draft, content, { flag: 'wx', mode, flush: true });
    if (owner && owner.uid !== 0 && process.geteuid?.() === 0) fs.chownSync(draft, owner.uid, owner.gid);
    if (isNew) renameNew(draft, file);
    else fs.renameSync(draft, file);
    syncFolderOf(file);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

/** As `replaceFile`, for a relay, which must go on serving meanwhile. Only one call at a time may name `file`. */
export async function replaceFileInBackground(file: string, content: string): Promise<void> {
  await fs.promises.writeFile(`${file}.new`, content, { mode: 0o600, flush: true });
  await fs.promises.rename(`${file}.new`, file);
  await syncFolder(path.dirname(file));
}

/** The first of `FILE.old`, `FILE.old2` and so on that is free, also with each of `companions` after it. */
export function freeName(file: string, ending = '.old', companions: string[] = []): string {
  for (let count = 1; ; count++) {
    const name = `${file}${ending}${count > 1 ? count : ''}`;
    if (!['', ...companions].some((companion) => exists(name + companion))) return name;
  }
}

/** Moves `file` out of the way, and returns its new name. Nothing is ever replaced. */
export function setAside(file: string, ending?: string, aside = freeName(file, ending)): string {
  renameNew(file, aside);
  syncFolderOf(file);
  return aside;
}

/** Far longer than any change takes, so a lock of this age is a dead process's. */
const LOCK_LIFE = 3000;

/** Runs `change` while no other pk changes `file`. Where no lock can be made, no change can be either. */
export function withLock<Result>(file: string, change: () => Result): Result {
  const lock = `${file}.lock`;
  for (let waited = 0; ; waited += 10) {
    try {
      fs.mkdirSync(lock);
      break;
    } catch (error) {
      if (systemCode(error) !== 'EEXIST') return change();
      const made = fs.statSync(lock, { throwIfNoEntry: false })?.mtimeMs;
      if (made && (Date.now() - made > LOCK_LIFE || waited > LOCK_LIFE)) break;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
  }
  try {
    return change();
  } finally {
    try {
      fs.rmdirSync(lock);
    } catch {
      // Another process took it for a dead one's.
    }
  }
}
