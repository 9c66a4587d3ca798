// The command line of a unit.
import fs from 'node:fs';
import { MiB } from '../../crypto/bytes.js';
import { ownCommand } from '../../io/installation.js';
import { PkError } from '../../protocol/errors.js';
import type { OptionName } from '../arguments/options.js';
import type { Config } from '../config/config.js';
import type { Invocation } from '../invocation.js';
import { fullPath } from '../paths.js';
import type { Kind } from './supervisor.js';

/** Homebrew and Snap delete a version's folder after an upgrade, and keep a link to the current one. */
export function lastingPath(file: string): string {
  const linked = file
    .replace(/\/Cellar\/([^/]+)\/[^/]+\//, '/opt/$1/')
    .replace(/(\/snap\/[^/]+)\/x?\d+\//, '$1/current/');
  return fs.existsSync(linked) ? linked : file;
}

/** This pk by full paths, since a service has no shell's PATH. `passed` flags go along if given. */
export function commandFor(
  kind: Kind,
  flags: Invocation['flags'],
  { file }: Config,
  passed: OptionName[],
): string[] {
  if (!file)
    throw new PkError('config', 'a service gets none of these variables, so it needs a configuration file');
  // Only a size can be a fraction, of a MiB.
  const spelled = (value: unknown): string =>
    typeof value === 'number' && !Number.isInteger(value) ? `${value * MiB}B` : String(value);
  const more = passed.flatMap((name) =>
    flags[name] === undefined ? [] : [`-${name}`, spelled(flags[name])],
  );
  return [...ownCommand().map(lastingPath), kind, '-config', fullPath(file, '-config'), ...more];
}
