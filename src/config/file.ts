import fs from 'node:fs';
import path from 'node:path';
import { MiB } from '../../crypto/bytes.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';
import { expandHome, fullPath, homeFolder } from '../paths.js';
import type { Config } from './config.js';
import { inFile, parseConfig, type ParseOptions } from './parse.js';

export const MAX_CONFIG_SIZE = MiB;

export const NAME_ANOTHER = 'name another file with -config or PK_CONFIG';

/** `given`, else `PK_CONFIG`, else piknik's file. */
export function configPath(given?: string): string {
  const chosen = given ?? process.env.PK_CONFIG;
  if (chosen) return expandHome(chosen, given ? '-config' : 'PK_CONFIG');
  const home = homeFolder('name a file with -config or PK_CONFIG');
  return path.join(home, process.platform === 'win32' ? 'piknik.toml' : '.piknik.toml');
}

function notFound(given: string | undefined, name: string, cause: unknown): PkError {
  // If it is the working folder that has gone, this says so.
  const folder = path.dirname(fullPath(name, '-config'));
  const source = given ? '-config' : given === undefined && process.env.PK_CONFIG && 'PK_CONFIG';
  const missing = `there is no configuration at ${name}${source ? `, which ${source} names` : ''}`;
  const next =
    source || fs.existsSync(folder)
      ? 'Run `pk invite` in a terminal on your first machine, and the `pk join` line that it shows on each other one'
      : `The home folder does not exist: set HOME, or ${NAME_ANOTHER}`;
  return new PkError('config', `${missing}. ${next}`, { cause, reason: 'no-configuration' });
}

export const isExposed = (stats: fs.Stats): boolean =>
  process.platform !== 'win32' && stats.isFile() && (stats.mode & 0o044) !== 0;

export const exposure = (name: string): string =>
  inFile(name, 'other users can read the keys in it. Run chmod 600 on it');

/** Reads a configuration file: `file`, else the one that `PK_CONFIG` names, else `~/.piknik.toml`. */
export function loadConfig(file?: string, { onWarning }: Pick<ParseOptions, 'onWarning'> = {}): Config {
  const name = configPath(file);
  try {
    const { bytes, exposed } = readSmallFile(name);
    if (exposed) onWarning?.(exposure(name));
    return parseConfig(bytes, { file: name, onWarning });
  } catch (error) {
    if (systemCode(error) === 'ENOENT') throw notFound(file, name, error);
    throw failure('config', `cannot read ${name}`, error, `Mend that, or ${NAME_ANOTHER}`);
  }
}

/** The file may be a pipe, as with `-config <(pass show pk)`, so its size is found by reading. */
export function readSmallFile(name: string): { bytes: Uint8Array; exposed: boolean } {
  const fd = fs.openSync(name, 'r');
  try {
    const stats = fs.fstatSync(fd);
    const buffer = new Uint8Array(Math.min(stats.size || Infinity, MAX_CONFIG_SIZE) + 1);
    let length = 0;
    for (let read; (read = fs.readSync(fd, buffer, length, buffer.length - length, null)) > 0;) {
      length += read;
      if (length > MAX_CONFIG_SIZE)
        throw new PkError('config', inFile(name, 'it is over 1 MiB, so it is no configuration file'));
    }
    return { bytes: buffer.subarray(0, length), exposed: isExposed(stats) };
  } finally {
    fs.closeSync(fd);
  }
}
