// Gives finished files and folders their final names.
import fs from 'node:fs';
import path from 'node:path';
import { PkError, systemCode } from '../../../protocol/errors.js';

export const alreadyThere = (target: string): PkError => new PkError('exists', `${target} already exists`);

export const statOf = (target: string): fs.Stats | undefined =>
  fs.lstatSync(target, { throwIfNoEntry: false });

/** Set-id and sticky bits are never taken from another machine. */
export const permissions = (mode: number): number => mode & 0o777;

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

/** Renames, but without `force` never over something that exists. */
export function place(from: string, to: string, force: boolean): void {
  if (!force && statOf(from)?.isFile()) {
    try {
      // Unlike a rename, this fails if the name was taken a moment ago.
      fs.linkSync(from, to);
      return fs.unlinkSync(from);
    } catch (error) {
      if (systemCode(error) === 'EEXIST') throw alreadyThere(to);
    }
  }
  if (!force && statOf(to)) throw alreadyThere(to);
  fs.renameSync(from, to);
}

/**
 * The renames that put `from` at `to`, found before any is made. With `force`, a folder is merged
 * into one that exists, so what the clip does not mention stays. No link at `to` is followed.
 */
export function plannedMoves(from: string, to: string, force: boolean): [from: string, to: string][] {
  const existing = statOf(to);
  if (!existing) return [[from, to]];
  if (!force) throw alreadyThere(to);
  const isFolder = fs.lstatSync(from).isDirectory();
  if (existing.isDirectory() !== isFolder) {
    throw new PkError(
      'output',
      `${to} is ${isFolder ? 'not ' : ''}a folder, unlike what the clip has there. Move it away first`,
    );
  }
  return isFolder
    ? fs.readdirSync(from).flatMap((name) => plannedMoves(path.join(from, name), path.join(to, name), force))
    : [[from, to]];
}
