// Turns paths into a clip's content: one file as its own bytes, anything more as a tar.
import fs from 'node:fs';
import type { Pieces } from '../../protocol/connection.js';
import { systemCode } from '../../protocol/errors.js';
import type { CopyOptions } from '../clips/draft.js';
import { TAR } from '../media-type.js';
import { leavingMode } from './attributes.js';
import { native } from './name-bytes.js';
import { shortened } from './names.js';
import { readWhole } from './reading.js';
import { cannotRead, checkDistinct, rootOf, skipOrFail, statRoot, type Packing, type Root } from './walk.js';

export type FileContent = { content: Pieces } & Pick<CopyOptions, 'name' | 'type' | 'size' | 'file'>;

type Found = Root & { stats: fs.Stats };

function adviceFor(source: string, cause: unknown): string | undefined {
  if (!['ENOENT', 'ENAMETOOLONG', 'ENOTDIR'].includes(systemCode(cause) ?? '')) return undefined;
  return source.includes('\ufffd')
    ? 'If its name is not UTF-8, what started pk has changed it: copy a folder that holds it, or redirect it with <'
    : 'To copy text, pipe it: `echo TEXT | pk copy`';
}

function find(paths: string[], packing: Packing): Found[] {
  return paths.flatMap((source) => {
    try {
      return { ...rootOf(source), stats: statRoot(source) };
    } catch (error) {
      if (paths.length === 1 || !paths.some((other) => fs.existsSync(native(other))))
        throw cannotRead(source, error, adviceFor(source, error));
      skipOrFail(source, error, packing);
      return [];
    }
  });
}

async function* readAlone(found: Found): Pieces {
  try {
    yield* readWhole(found);
  } catch (error) {
    throw cannotRead(found.source, error);
  }
}

export async function contentOfPaths(
  paths: string[],
  packing: Packing,
  isArchive = false,
): Promise<FileContent> {
  const found = find(paths, packing);
  const roots = packing.choose?.(found) ?? found;
  const [first] = roots;
  if (
    first &&
    paths.length === 1 &&
    !isArchive &&
    !first.stats.isDirectory() &&
    !first.stats.isSymbolicLink()
  ) {
    const { stats } = first;
    packing.onWalked?.();
    // A pipe or a device, such as <(command), is only bytes.
    if (!stats.isFile()) return { content: readAlone(first) };
    const file = { mode: leavingMode(stats), modified: Math.floor(stats.mtimeMs) };
    const name = shortened(first.name);
    if (name !== first.name) packing.warn(`the name is too long for a clip, and is sent as ${name}`);
    return { content: readAlone(first), name, size: stats.size, file };
  }
  checkDistinct(roots);
  const { packArchive } = await import('./pack.js');
  const name = shortened(roots.map((root) => root.name).join(', '), '.tar');
  return { content: packArchive(roots, packing), name, type: TAR, file: { archive: true } };
}
