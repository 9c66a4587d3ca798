// Turns paths into a clip's content: one file as its own bytes, anything more as a tar.
import fs from 'node:fs';
import net from 'node:net';
import { closeFile, openFile, readFile } from '../../../io/file.js';
import type { Pieces } from '../../../protocol/connection.js';
import type { CopyOptions } from '../../copy.js';
import { TAR } from '../../media-type.js';
import { shortened } from './names.js';
import { cannotRead, checkDistinct, rootEntry, type Entry, type Warn } from './walk.js';

export type FileContent = { content: Pieces } & Pick<CopyOptions, 'name' | 'type' | 'size' | 'file'>;

async function* readWhole({ source, stats }: Entry): Pieces {
  try {
    const fd = await openFile(source, 'r');
    // A read from a pipe can block for ever, so it stays off the thread pool, which an exit waits for.
    if (stats.isFIFO()) {
      yield* new net.Socket({ fd, readable: true, writable: false }) as Pieces;
      return;
    }
    try {
      yield* readFile(fd);
    } finally {
      await closeFile(fd);
    }
  } catch (error) {
    throw cannotRead(source, error);
  }
}

export async function contentOfPaths(paths: string[], warn: Warn): Promise<FileContent> {
  const roots = paths.map(rootEntry);
  const [first] = roots;
  if (first && roots.length === 1 && !first.stats.isDirectory() && !first.stats.isSymbolicLink()) {
    const { name, stats } = first;
    // A pipe or a device, such as <(command), is only bytes.
    if (!stats.isFile()) return { content: readWhole(first) };
    const file = { mode: stats.mode & ~fs.constants.S_IFMT, modified: Math.floor(stats.mtimeMs) };
    return { content: readWhole(first), name: shortened(name), size: stats.size, file };
  }
  checkDistinct(roots);
  const { packArchive } = await import('./pack.js');
  const name = shortened(roots.map((root) => root.name).join(', '), '.tar');
  return { content: packArchive(roots, warn), name, type: TAR, file: { archive: true } };
}
