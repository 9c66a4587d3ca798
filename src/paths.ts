import fs from 'node:fs';
import path from 'node:path';
import { failure, PkError } from '../protocol/errors.js';

/**
 * Node reads arguments, variables and the working folder as UTF-8, with U+FFFD for any other byte. That spells
 * another path, which must not be made. If it is there already, it is what the user has been using.
 */
function checkUtf8(name: string, source: string): string {
  const doubtful = name.includes('\ufffd') ? /^.*\ufffd[^/]*/s.exec(name)?.[0] : undefined;
  if (doubtful === undefined || fs.existsSync(doubtful)) return name;
  throw new PkError('config', `${source} is not UTF-8, so pk cannot use it: ${name}`, {
    advice: 'Rename it, or give the path of a symbolic link to it',
  });
}

/** `otherwise` is how the user can do without a home folder. */
export function homeFolder(otherwise = 'give a full path'): string {
  const variable = process.platform === 'win32' ? 'USERPROFILE' : 'HOME';
  let home = process.env[variable];
  try {
    // node:os is slow to load, and the variable is what it would read first.
    home ||= process.getBuiltinModule('node:os').userInfo().homedir;
  } catch {
    // The user has no entry in the system's list, as in many containers.
  }
  if (home) return checkUtf8(home, variable);
  throw new PkError('config', `this user has no home folder, and ${variable} is not set`, {
    advice: `Set ${variable}, or ${otherwise}`,
    reason: 'no-home',
  });
}

/** Expands a leading `~`, which a shell leaves alone in `-config=~/file`. `source` is the flag or key that gave the name. */
export function expandHome(name: string, source = 'the path'): string {
  return checkUtf8(
    ['~', '~/', '~\\'].includes(name.slice(0, 2)) ? path.join(homeFolder(), name.slice(1)) : name,
    source,
  );
}

/** A relative name starts at `folder`. */
export function fullPath(name: string, source: string, folder = '.'): string {
  try {
    return checkUtf8(path.resolve(folder, expandHome(name, source)), 'the working folder');
  } catch (error) {
    throw failure('config', `cannot find ${name}`, error, 'Change to another folder, or give a full path');
  }
}

/** A path from a configuration file starts at that file's folder, wherever pk was started. */
export function besideConfig(file: string | undefined, name: string, key = 'the path'): string {
  return fullPath(name, key, file && path.dirname(file));
}

/** pk's folder for one kind of data, by each platform's convention. */
function platformFolder(xdgVariable: string, onUnix: string, onMac: string, otherwise?: string): string {
  const variable = process.platform === 'win32' ? 'LOCALAPPDATA' : xdgVariable;
  const chosen = process.env[variable];
  if (chosen && path.isAbsolute(chosen)) return path.join(checkUtf8(chosen, variable), 'pk');
  return path.join(homeFolder(otherwise ?? variable), process.platform === 'darwin' ? onMac : onUnix, 'pk');
}

export const cacheFolder = (): string => platformFolder('XDG_CACHE_HOME', '.cache', 'Library/Caches');
export const stateFolder = (): string =>
  platformFolder(
    'XDG_STATE_HOME',
    '.local/state',
    'Library/Application Support',
    'name a folder for the clips with -datadir',
  );
