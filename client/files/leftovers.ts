// The partial files that interrupted pastes have left in a folder.
import fs from 'node:fs';
import path from 'node:path';
import { systemCode } from '../../protocol/errors.js';
import { native } from './name-bytes.js';
import { statOf } from './place.js';
import { closeQuietly } from './saving.js';

/** Beside the content, one signature for each full chunk: with them, what is on the disk can be verified again. */
export const SIGNATURES = '.signatures';

export interface Adopted {
  content: number;
  signatures: number;
}

// O_NOFOLLOW is absent on Windows, where it then counts as 0.
const { O_NOFOLLOW, O_RDWR } = fs.constants;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) !== 'ESRCH';
  }
}

/** In a shared folder, anyone could have put a file or a link under the expected name. */
const isOwn = (stats: fs.Stats | undefined): boolean =>
  Boolean(stats?.isFile() && stats.nlink === 1 && stats.uid === (process.geteuid?.() ?? stats.uid));

/** A chmod would not mend a file that was open to others, since they may still hold it. Windows has no such modes. */
function openPrivate(file: string): number {
  const fd = fs.openSync(native(file), O_RDWR | O_NOFOLLOW);
  try {
    const stats = fs.fstatSync(fd);
    if (isOwn(stats) && (process.platform === 'win32' || (stats.mode & 0o077) === 0)) return fd;
    throw new Error('it is not private');
  } catch (error) {
    closeQuietly(fd);
    throw error;
  }
}

function adopt(leftover: string, own: string): Adopted | undefined {
  let content: number | undefined;
  try {
    // Of two pastes that try this at once, only one finds the file.
    fs.renameSync(native(leftover), native(own));
    content = openPrivate(own);
    fs.renameSync(native(leftover + SIGNATURES), native(own + SIGNATURES));
    return { content, signatures: openPrivate(own + SIGNATURES) };
  } catch {
    closeQuietly(content);
    remove(own);
    return undefined;
  }
}

function remove(partial: string): void {
  for (const file of [partial, partial + SIGNATURES]) {
    try {
      fs.unlinkSync(native(file));
    } catch {
      // It is gone already, or is not this user's to remove.
    }
  }
}

/**
 * Renames to `own`, and opens, what a process that has ended left under `prefix`, and removes any more of
 * its kind. It fails if the folder cannot be listed.
 */
export function adoptLeftover(folder: string, prefix: string, own: string): Adopted | undefined {
  const leftovers = fs
    .readdirSync(native(folder))
    .filter((name) => {
      const pid = name.startsWith(prefix) ? /-(\d+)-\d+\.partial$/.exec(name)?.[1] : undefined;
      return pid && !isRunning(Number(pid)) && isOwn(statOf(path.join(folder, name)));
    })
    .map((name) => path.join(folder, name));
  let adopted: Adopted | undefined;
  for (const leftover of leftovers) {
    adopted ??= adopt(leftover, own);
    remove(leftover);
  }
  return adopted;
}
