// What one -exclude pattern means in a folder that the user names. It is a line of a .gitignore there, and it is also
// a path as a shell completes it: `project/.env`, `./.env`, `../project/.env` or an absolute one.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { nameOf, native } from './name-bytes.js';

/** Lines of a .gitignore, and the names that lead from its folder to the folder at hand. */
export interface Reading {
  lines: string[];
  trail: string[];
}

export const realPath = (source: string): string => nameOf(fs.realpathSync.native(native(source), 'buffer'));

const literally = (name: string): string => name.replace(/[\\*?[\] ]/g, '\\$&');

function statOf(source: string, stat: (file: fs.PathLike) => fs.Stats): fs.Stats | undefined {
  try {
    return stat(native(source));
  } catch {
    return undefined;
  }
}

/** The names that lead from `folder` down to `inner`, if it is inside. Both are real paths. */
function trailTo(folder: string, inner: string): string[] | undefined {
  const relative = path.relative(folder, inner);
  const names = relative.split(path.sep).filter(Boolean);
  return names[0] === '..' || path.isAbsolute(relative) ? undefined : names;
}

/** The deepest folder of a path that exists, and the pattern that is left. `isExact` if the whole path exists. */
export function asPath(pattern: string): { folder: string; rest: string; isExact: boolean } | undefined {
  const typed = process.platform === 'win32' ? pattern.replaceAll('\\', '/') : pattern;
  const whole = typed.replace(/^~(?=\/)/, () => os.homedir());
  const names = whole.replace(/\/+$/, '').split('/');
  const isExact = statOf(names.join('/'), fs.lstatSync) !== undefined;
  if (!isExact && names.length === 1) return undefined;
  for (let depth = names.length - 1; depth >= 0; depth--) {
    const folder = depth === 0 ? '.' : `${names.slice(0, depth).join('/')}/`;
    if (!statOf(folder, fs.statSync)?.isDirectory()) continue;
    const rest = names.slice(depth).join('/');
    const slash = whole.endsWith('/') ? '/' : '';
    return { folder: realPath(folder), rest: isExact ? literally(rest) : rest + slash, isExact };
  }
  return undefined;
}

/** `root` is a real path. */
export function readingsOf(pattern: string, root: string): Reading[] {
  const sign = pattern.startsWith('!') && !asPath(pattern)?.isExact ? '!' : '';
  const body = pattern.slice(sign.length);
  const plain = { lines: [sign + body.replace(/^(?:\.\/)+/, '/').replace(/^!/, '\\!')], trail: [] };
  const named = asPath(body);
  if (!named) return [plain];
  const inside = trailTo(root, named.folder);
  if (inside) {
    plain.lines.push(`${sign}/${[...inside.map(literally), named.rest].join('/')}`);
    return [plain];
  }
  // A wildcard may stand for the folder's own name. That never lets more in.
  const trail = sign ? undefined : trailTo(named.folder, root);
  return trail ? [plain, { lines: [`/${named.rest}`], trail }] : [plain];
}
