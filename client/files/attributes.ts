// The modes and times that files and folders arrive with.
import fs from 'node:fs';
import { systemCode } from '../../protocol/errors.js';
import { native } from './name-bytes.js';

const OWNER_READS = 0o400;
/** What the owner needs to sync a file. Windows syncs only through a descriptor that may write. */
export const OWNER_SYNCS = process.platform === 'win32' ? 0o600 : OWNER_READS;
const OWNER_ENTERS = 0o500;
export const OWNER_ALL = 0o700;

let umask: number | undefined;

/** Node has no other call for it. This one clears it for a moment, so it is made once, before any file is created. */
// eslint-disable-next-line @typescript-eslint/no-deprecated
export const currentUmask = (): number => (umask ??= process.umask());

/** Windows knows only whether a file is read-only, which Node reports as if it held for everyone. */
export function leavingMode(stats: fs.Stats): number {
  if (process.platform !== 'win32') return stats.mode & 0o7777;
  return stats.isFile() ? stats.mode & 0o644 : 0o755;
}

/** Set-id and sticky bits are never taken from another machine. */
export function arrivingMode(sent: number, kind: 'file' | 'folder', preserve = false): number {
  if (preserve) return sent & 0o777;
  return (sent & 0o777 & ~currentUmask()) | (kind === 'file' ? OWNER_READS : OWNER_ENTERS);
}

/** What is left of `mode` for the new `file` that replaces `existing`, so that nobody gains access. It may change the group. */
export function noWiderThan(existing: fs.Stats, file: string, mode: number): number {
  if (existing.isSymbolicLink()) return mode;
  const narrow = mode & existing.mode;
  const hasGroup = (): boolean => fs.lstatSync(native(file)).gid === existing.gid;
  if (hasGroup()) return narrow;
  ifSupported(() => fs.chownSync(native(file), -1, existing.gid));
  // Under another group, each of the two classes gets only what both had.
  const shared = narrow & (narrow >> 3) & 0o7;
  return hasGroup() ? narrow : (narrow & OWNER_ALL) | (shared << 3) | shared;
}

/** A folder that its owner can fill, whatever the umask. */
export function makeFolder(folder: string, mode = 0o777): void {
  const mask = currentUmask();
  fs.mkdirSync(native(folder), mode);
  if (mask & OWNER_ALL) ifSupported(() => fs.chmodSync(native(folder), (mode & ~mask) | OWNER_ALL));
}

/** A `Date`, since Node reads a negative number as "now". */
export const dateOf = (milliseconds: number): Date =>
  new Date(Math.max(-8.64e15, Math.min(milliseconds || 0, 8.64e15)));

/** Some file systems, such as FAT, cannot hold modes or links' times. The content matters more. */
export function ifSupported(change: () => void): void {
  try {
    change();
  } catch (error) {
    if (!['EPERM', 'ENOTSUP', 'ENOSYS', 'EINVAL'].includes(systemCode(error) ?? '')) throw error;
  }
}
