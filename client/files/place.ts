// Gives finished files and folders their final names, in a way that can be taken back.
import fs from 'node:fs';
import path from 'node:path';
import { toHex } from '../../crypto/bytes.js';
import { randomBytes } from '../../crypto/primitives.js';
import { describe, failure, PkError, systemCode } from '../../protocol/errors.js';
import { makeFolder, OWNER_ALL } from './attributes.js';
import { native } from './name-bytes.js';
import { createUnderSomeName } from './names.js';
import type { Warn } from './walk.js';

export interface Placing {
  force?: boolean;
  /** Give the sender's modes, whatever the umask and whatever is replaced. */
  preserve?: boolean;
  /** It is about to be the only copy: sync everything, and leave nothing out. */
  durable?: boolean;
  /** It is from an outsider, so it must take no more room than its stated size. */
  isForeign?: boolean;
  /** In a folder, a name that is taken gives way to a free one, such as `scan (2).pdf`. It outranks `force`. */
  keepsBoth?: boolean;
  warn: Warn;
  signal?: AbortSignal;
}

export const cannotWrite = (target: string, cause: unknown): PkError =>
  failure('output', `cannot write ${target}`, cause);

/** Runs `work`, and names `target` if it fails. */
export function writing<Result>(target: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw cannotWrite(target, error);
  }
}

export const alreadyThere = (target: string): PkError => new PkError('exists', `${target} already exists`);

export const inTheWay = (why: string): PkError =>
  new PkError('output', why, { advice: 'Move it away first' });

/** -force is consent to lose what has the clip's names, not what has a name that pk made up. */
export const notToBeReplaced = (target: string): PkError =>
  inTheWay(`${target} exists, and a file of the clip that cannot keep its own name would replace it`);

export const statOf = (target: string): fs.Stats | undefined =>
  fs.lstatSync(native(target), { throwIfNoEntry: false });

/** What is at `target`, if a file may replace it or a folder be merged into it. No link is followed. */
export function replaceable(target: string, isFolder: boolean, force = false): fs.Stats | undefined {
  const existing = statOf(target);
  if (existing && !force) throw alreadyThere(target);
  if (existing && existing.isDirectory() !== isFolder)
    throw inTheWay(`${target} is ${isFolder ? 'not ' : ''}a folder, unlike what the clip has there`);
  return existing;
}

/** For `createUnderSomeName`, which then tries the next name. */
export function refuseIfTaken(target: string): void {
  if (statOf(target)) throw Object.assign(new Error(`${target} already exists`), { code: 'EEXIST' });
}

export const renamed = (wanted: string, name: string, { keepsBoth }: Placing): string =>
  `${wanted} ${keepsBoth ? 'is taken, or cannot be a name here. The upload' : 'cannot have that name here, and'} is saved as ${name}`;

export function makePrivateFolder(parent: string): string {
  const folder = path.join(parent, `.pk-partial-${toHex(randomBytes(6))}`);
  makeFolder(folder, OWNER_ALL);
  return folder;
}

/** Removes a file or folder of pk's own. By now the outcome is settled, so a failure is only a warning. */
export function discard(temporary: string, warn: Warn, isRetry = false): void {
  try {
    fs.rmSync(native(temporary), { recursive: true, force: true });
  } catch (error) {
    if (isRetry) warn(`cannot remove ${temporary}: ${describe(error)}`);
    else discard(temporary, warn, true);
  }
}

/** Tries the name out of sight, so that a refusal does not come after the whole transfer. */
export function acceptedName(folder: string, wanted: string, { keepsBoth, warn }: Placing): string {
  const trial = makePrivateFolder(folder);
  try {
    return createUnderSomeName(wanted, (name) => {
      if (keepsBoth) refuseIfTaken(path.join(folder, name));
      fs.writeFileSync(native(path.join(trial, name)), '', { flag: 'wx' });
    }).name;
  } finally {
    discard(trial, warn);
  }
}

/** Whether `to` is now a second name of `from`. Some file systems have none. */
function linked(from: string, to: string): boolean {
  try {
    fs.linkSync(native(from), native(to));
    return true;
  } catch (error) {
    if (systemCode(error) === 'EEXIST') throw alreadyThere(to);
    return false;
  }
}

const rename = (from: string, to: string): void => fs.renameSync(native(from), native(to));

/** The changes that one paste makes to what the user can see. */
export class Changes {
  /** Something could not be put back, so what was set aside must be kept. */
  isStuck = false;
  readonly #steps: { undo: () => void; ifStuck: string }[] = [];

  note(target: string, undo: () => void, ifStuck = `${target} could not be put back as it was`): void {
    this.#steps.push({ undo, ifStuck });
  }

  /** Never over something that exists. */
  add(from: string, to: string, isFile: boolean): void {
    // Unlike a rename, a link fails if the name was taken a moment ago.
    if (isFile && linked(from, to)) {
      this.note(to, () => fs.unlinkSync(native(to)));
      return fs.unlinkSync(native(from));
    }
    if (statOf(to)) throw alreadyThere(to);
    rename(from, to);
    this.note(to, () => rename(to, from));
  }

  /** What was at `to` stays at `aside`, for the caller to remove. */
  replace(from: string, to: string, existing: fs.Stats, aside: string): void {
    const noteAside = (): void => this.note(to, () => rename(aside, to), `the earlier ${to} is now ${aside}`);
    // With a link, the name is never missing. But in a sticky folder, a link to another user's file could not be removed.
    const isOwn = [0, existing.uid].includes(process.geteuid?.() ?? 0);
    if (existing.isFile() && isOwn && linked(to, aside)) {
      rename(from, to);
      return noteAside();
    }
    rename(to, aside);
    noteAside();
    rename(from, to);
  }

  /** Undoes them all, and returns the error to report for `cause`. */
  rollBack(cause: unknown): unknown {
    const stuck: string[] = [];
    for (const { undo, ifStuck } of this.#steps.splice(0).reverse()) {
      try {
        undo();
      } catch {
        stuck.push(ifStuck);
      }
    }
    this.isStuck = stuck.length > 0;
    if (!this.isStuck) return cause;
    const which = stuck.slice(0, 5).join('; ') + (stuck.length > 5 ? '; and more' : '');
    return new PkError('output', `${describe(cause)}. Undoing the changes failed too: ${which}`, { cause });
  }
}
