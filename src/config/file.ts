import fs from 'node:fs';
import path from 'node:path';
import { MiB } from '../../crypto/bytes.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';
import { expandHome, homeFolder } from '../paths.js';
import type { Config } from './config.js';
import { inFile, parseConfig, type ParseOptions } from './parse.js';

const MAX_CONFIG_SIZE = MiB;

/** `given`, else `PK_CONFIG`, else piknik's file. */
export function configPath(given?: string): string {
  const chosen = given ?? process.env.PK_CONFIG;
  if (chosen) return expandHome(chosen);
  return path.join(homeFolder(), process.platform === 'win32' ? 'piknik.toml' : '.piknik.toml');
}

/** Reads a configuration file: `file`, else the one that `PK_CONFIG` names, else `~/.piknik.toml`. */
export function loadConfig(file?: string, { onWarning }: Pick<ParseOptions, 'onWarning'> = {}): Config {
  const name = configPath(file);
  try {
    const { bytes, exposed } = readSmallFile(name);
    if (exposed) onWarning?.(inFile(name, 'other users can read the keys in it. Run chmod 600 on it'));
    return parseConfig(bytes, { file: name, onWarning });
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw failure('config', `cannot read ${name}`, error);
    const next = 'Run `pk init` to make keys, or `pk invite` on a machine that has them';
    throw new PkError('config', `there is no configuration at ${name}. ${next}`, { cause: error });
  }
}

/** The file may be a pipe, as with `-config <(pass show pk)`, so its size is found by reading. */
function readSmallFile(name: string): { bytes: Uint8Array; exposed: boolean } {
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
    const exposed = process.platform !== 'win32' && stats.isFile() && (stats.mode & 0o044) !== 0;
    return { bytes: buffer.subarray(0, length), exposed };
  } finally {
    fs.closeSync(fd);
  }
}
