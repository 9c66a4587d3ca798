// Lists what a copy of some paths consists of. It uses blocking calls, which are several times faster for small files.
import fs from 'node:fs';
import path from 'node:path';
import { describe, PkError } from '../../protocol/errors.js';
import { escaped, nameOf, native } from './name-bytes.js';

export type Warn = (message: string) => void;

/** Picks what to send of a folder's names, and gives the sieve for each folder among them. */
export type Sieve = (folder: string, names: string[]) => { kept: string[]; below: (name: string) => Sieve };

export interface Packing {
  /** Leave out what cannot be read, where it would fail the copy. */
  skipErrors?: boolean;
  warn: Warn;
  /** Picks what to send of the paths that the user named. */
  choose?: <Named extends Root>(roots: Named[]) => Named[];
  sieve?: Sieve;
  onWalked?: () => void;
}

/** A path that the user named. */
export interface Root {
  source: string;
  name: string;
}

export interface Entry {
  source: string;
  /** In the archive, with forward slashes. */
  name: string;
  /** `name` as Unicode, and unlike that of any other entry. */
  alias: string;
  stats: fs.Stats;
  /** Where a link leads. */
  target?: string;
}

export const cannotRead = (source: string, cause: unknown, advice?: string): PkError =>
  new PkError('input', `cannot read ${source}: ${describe(cause)}`, { cause, advice });

export const cannotPack = (source: string, cause: unknown): PkError =>
  cannotRead(source, cause, 'To send the rest without it, use -skip-errors');

export function skipOrFail(source: string, cause: unknown, { skipErrors, warn }: Packing): void {
  if (!skipErrors) throw cannotPack(source, cause);
  warn(`${source} is left out: ${describe(cause)}`);
}

/** A link that the user names is followed, as it is by `cat`, unless it dangles. */
export const statRoot = (source: string): fs.Stats =>
  fs.statSync(native(source), { throwIfNoEntry: false }) ?? fs.lstatSync(native(source));

export function rootOf(source: string): Root {
  const name = path.basename(source);
  if (name !== '.' && name !== '..') return { source, name: name || 'root' };
  // Not `path.resolve`, which loses the stray bytes of the working folder, and does not know where a link leads.
  const real = nameOf(fs.realpathSync.native(native(source), 'buffer'));
  return { source, name: path.basename(real) || 'root' };
}

export function checkDistinct(roots: Root[]): void {
  const seen = new Map<string, Root>();
  for (const root of roots) {
    const twin = seen.get(root.name);
    if (twin) {
      const both = `${twin.source} and ${root.source}`;
      throw new PkError('input', `${both} would both arrive as ${root.name}. Copy a folder that holds them`);
    }
    seen.set(root.name, root);
  }
}

/** Returns a function that gives each of one folder's `names` its alias. */
function aliasesAmong(names: string[]): (name: string) => string {
  let taken: Set<string> | undefined;
  return (name) => {
    const plain = escaped(name);
    if (plain === name) return name;
    taken ??= new Set(names);
    let alias = plain;
    for (let count = 2; taken.has(alias); count++) alias = `${plain} (${count})`;
    taken.add(alias);
    return alias;
  };
}

function namesIn(folder: string): string[] {
  const names = fs.readdirSync(native(folder));
  const isLossy = names.some((name) => name.includes('\ufffd'));
  return isLossy ? fs.readdirSync(native(folder), 'buffer').map(nameOf) : names;
}

function* walkFrom(
  { source, name, alias }: Omit<Entry, 'stats'>,
  isRoot: boolean,
  packing: Packing,
  sieveOf?: () => Sieve | undefined,
): Generator<Entry> {
  let entry: Entry;
  let names: string[] = [];
  try {
    entry = { source, name, alias, stats: isRoot ? statRoot(source) : fs.lstatSync(native(source)) };
    if (entry.stats.isSymbolicLink()) entry.target = nameOf(fs.readlinkSync(native(source), 'buffer'));
    if (entry.stats.isDirectory()) names = namesIn(source);
  } catch (error) {
    return skipOrFail(source, error, packing);
  }
  const { stats } = entry;
  // Rules that cannot be used fail the copy even with `skipErrors`, as they may guard a secret.
  const sifted = stats.isDirectory() ? sieveOf?.()?.(source, names) : undefined;
  if (isRoot || stats.isFile() || stats.isDirectory() || stats.isSymbolicLink()) yield entry;
  else packing.warn(`${name} is a socket, pipe or device, and is left out`);

  const aliasOf = aliasesAmong(names);
  const folder = source.endsWith(path.sep) ? source : source + path.sep;
  for (const child of sifted?.kept ?? names) {
    const place = { source: folder + child, name: `${name}/${child}`, alias: `${alias}/${aliasOf(child)}` };
    yield* walkFrom(place, false, packing, () => sifted?.below(child));
  }
}

/** Each root, then all that is under it. Links inside a folder are not followed. */
export function* walk(roots: Root[], packing: Packing): Generator<Entry> {
  const aliasOf = aliasesAmong(roots.map((root) => root.name));
  for (const root of roots)
    yield* walkFrom({ ...root, alias: aliasOf(root.name) }, true, packing, () => packing.sieve);
  packing.onWalked?.();
}
