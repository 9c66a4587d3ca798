// The released versions of pk, each built from the project's history as it was built then.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll } from 'vitest';
import { ROOT } from './sandbox.js';

/** A release adds a row, and none is ever taken out. `library` is the folder in tests/fixtures of a program written against it. */
export const RELEASES = [
  { version: '0.1.0', commit: '6c6a08c5769b1e54e5ebae169ed468cdf4f1dd06', library: 'library-v1' },
  {
    version: '0.1.0 with devices',
    commit: '2aa80e8a9b6ced192f2acf8f83a971f9380c6bed',
    library: 'library-v2',
    hasDevices: true,
  },
];

/** npm keeps the real home, for its registry settings and its cache, but not the settings of the npm that runs the tests. */
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_/i.test(name)));

/** A failure shows all that the command said, since a compiler reports on standard output. */
export async function runIn(cwd, command, ...args) {
  try {
    await promisify(execFile)(command, args, { cwd, env });
  } catch (cause) {
    throw new Error(`${cause.message}${cause.stdout}`, { cause });
  }
}

async function build({ version, commit }, folder) {
  const archive = path.join(folder, 'source.tar');
  await runIn(ROOT, 'git', 'archive', '--output', archive, commit).catch((cause) => {
    throw new Error(
      `pk ${version} is built from commit ${commit}, which git cannot find here. ` +
        'Run the tests in a clone with its whole history: `git fetch --unshallow` completes one.',
      { cause },
    );
  });
  await runIn(folder, 'tar', 'xf', archive);
  await runIn(
    folder,
    'npm',
    'ci',
    '--include=dev',
    '--ignore-scripts',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
  );
  await runIn(folder, process.execPath, 'scripts/build.js', '--types');
}

/**
 * Builds `release` once, before the tests of the suite that calls this, and removes it after them. By then `root`
 * is its package, and `program` is its command, for `machine(config, { program })`.
 */
export function builtRelease(release) {
  const built = { name: `pk ${release.version}`, root: '', program: [] };
  beforeAll(() => {
    built.root = fs.mkdtempSync(path.join(os.tmpdir(), 'pk-release-'));
    built.program = [process.execPath, path.join(built.root, 'dist', 'pk.cjs')];
    return build(release, built.root);
  }, 400_000);
  afterAll(() => fs.rmSync(built.root, { recursive: true, force: true }));
  return built;
}
