// Lists what a copy of some paths consists of. It uses blocking calls, which are several times faster for small files.
import fs from 'node:fs';
import path from 'node:path';
import { failure, PkError } from '../../../protocol/errors.js';
import { asText } from '../../media-type.js';

export type Warn = (message: string) => void;

export interface Entry {
  /** Bytes where a name on the way is not UTF-8. */
  source: string | Buffer;
  /** In the archive, with forward slashes. */
  name: string;
  stats: fs.Stats;
}

export const cannotRead = (source: string | Buffer, cause: unknown): PkError =>
  failure('input', `cannot read ${source.toString()}`, cause);

/** What the user named. A link is followed, as it is by `cat`, unless it dangles. */
export function rootEntry(given: string): Entry {
  try {
    const stats = fs.statSync(given, { throwIfNoEntry: false }) ?? fs.lstatSync(given);
    return { source: given, name: path.basename(path.resolve(given)) || 'root', stats };
  } catch (error) {
    throw cannotRead(given, error);
  }
}

export function checkDistinct(roots: Entry[]): void {
  const seen = new Map<string, Entry>();
  for (const root of roots) {
    const twin = seen.get(root.name);
    if (twin) {
      const both = `${twin.source.toString()} and ${root.source.toString()}`;
      throw new PkError('input', `${both} would both arrive as ${root.name}. Copy a folder that holds them`);
    }
    seen.set(root.name, root);
  }
}

/** Writes the bytes that are not ASCII as %E9. */
const escaped = (name: Buffer): string =>
  name
    .toString('latin1')
    .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);

/** A link's target, with its names escaped as the files' own are. */
export function linkTarget({ source, name }: Entry, warn: Warn): string {
  const bytes = fs.readlinkSync(source, 'buffer');
  const text = asText(bytes);
  if (text !== undefined) return text;
  const parts = bytes
    .toString('latin1')
    .split('/')
    .map((part) => Buffer.from(part, 'latin1'));
  const target = parts.map((part) => asText(part) ?? escaped(part)).join('/');
  warn(`the target of ${name} is not UTF-8, and is sent as ${target}`);
  return target;
}

function* children({ source: folder, name: parent }: Entry, warn: Warn): Generator<Omit<Entry, 'stats'>> {
  const names = typeof folder === 'string' ? fs.readdirSync(folder) : undefined;
  if (names?.every((name) => !name.includes('\ufffd'))) {
    for (const name of names)
      yield { source: `${folder as string}${path.sep}${name}`, name: `${parent}/${name}` };
    return;
  }
  for (const bytes of fs.readdirSync(folder, 'buffer')) {
    const text = asText(bytes);
    const name = `${parent}/${text ?? escaped(bytes)}`;
    if (text === undefined) warn(`a name is not UTF-8, and is sent as ${name}`);
    yield { source: Buffer.concat([Buffer.from(folder), Buffer.from(path.sep), bytes]), name };
  }
}

/** `entry`, then all that is under it. Links inside a folder are not followed. */
export function* walk(entry: Entry, warn: Warn): Generator<Entry> {
  const { stats } = entry;
  if (!stats.isFile() && !stats.isDirectory() && !stats.isSymbolicLink()) {
    warn(`${entry.name} is a socket, pipe or device, and is left out`);
    return;
  }
  yield entry;
  if (!stats.isDirectory()) return;
  let reading = entry.source;
  try {
    for (const { source, name } of children(entry, warn))
      yield* walk({ source, name, stats: fs.lstatSync((reading = source)) }, warn);
  } catch (error) {
    throw cannotRead(reading, error);
  }
}
