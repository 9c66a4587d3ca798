// Names that came from another machine, made into names that this one can hold.
import { Buffer } from 'node:buffer';
import { systemCode } from '../../protocol/errors.js';
import { bytesOf, escaped } from './name-bytes.js';

const MAX_NAME_SIZE = 255;
const MAX_PATH = 4096;
export const MAX_RENAMES = 10_000;

// eslint-disable-next-line no-control-regex
const NOT_ON_WINDOWS = /[\0-\x1f<>:"/\\|?*]|[. ]$/g;
const WINDOWS_DEVICE = /^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d\xb9\xb2\xb3]) *(?:\.|$)/i;

/** `stem` and `ending`, cut at a character so that they fit in `size` bytes. A stray byte counts as three. */
export function shortened(stem: string, ending = '', size = MAX_NAME_SIZE): string {
  const { read } = new TextEncoder().encodeInto(
    stem,
    new Uint8Array(Math.max(size - Buffer.byteLength(ending), 0)),
  );
  return stem.slice(0, read) + ending;
}

function portable(name: string): string {
  return escaped(WINDOWS_DEVICE.test(name) ? `_${name}` : name).replace(NOT_ON_WINDOWS, '_');
}

export function withSuffix(name: string, suffix: string, size?: number): string {
  const found = /(?<=.)\.[^.]*$/s.exec(name)?.[0] ?? '';
  const extension = found.length <= 16 ? found : '';
  return shortened(name.slice(0, name.length - extension.length), suffix + extension, size);
}

/** One path component, whatever `name` is. Windows would misread some names, and not refuse them. */
export function component(name: string, platform: string = process.platform): string {
  const single = platform === 'win32' ? portable(name) : name.replace(/[/\0]/g, '_');
  if (['', '.', '..'].includes(single)) return '_'.repeat(single.length || 1);
  return bytesOf(single).length > MAX_NAME_SIZE ? withSuffix(single, '') : single;
}

/** The components of an archive's entry, if it stays inside the folder. */
export function entryParts(name: string, unsafe: (name: string, why: string) => Error): string[] {
  if (name.length > MAX_PATH) throw unsafe(name.slice(0, 100), 'has no usable name');
  const parts = name.split('/').filter((part) => part !== '' && part !== '.');
  if (parts.includes('..') || name.startsWith('/')) throw unsafe(name, 'leads out of the folder');
  return parts;
}

/**
 * Calls `create`, which must fail if its name exists, until the file system takes a name. Only the
 * file system knows which names it refuses, and which it takes for the same.
 */
export function createUnderSomeName<Result>(
  wanted: string,
  create: (name: string) => Result,
): { name: string; result: Result } {
  let base = component(wanted);
  for (let name = base, attempt = 2; ; attempt++) {
    try {
      return { name, result: create(name) };
    } catch (error) {
      const code = systemCode(error) ?? '';
      const plainest = withSuffix(portable(base).replace(/[^ -~]/gu, '_'), '', 100);
      if (code === 'EEXIST' && attempt <= MAX_RENAMES) name = withSuffix(base, ` (${attempt})`);
      else if (['EINVAL', 'EILSEQ', 'ENAMETOOLONG', 'ENOENT'].includes(code) && plainest !== base)
        name = base = plainest;
      else throw error;
    }
  }
}
