// Runs the bundled command from V8's code cache, which spares each run the compiling.
import path from 'node:path';
import { Script } from 'node:vm';
import type { main } from './all.js';
import { readCodeCache, writeCodeCache } from './code-cache.js';

/** A hash of the bundles, set by the build. */
declare const BUILD_ID: string;
/** Set by the build too. */
declare const ACTION_NAMES: string[];

export interface Bundle {
  source: Buffer;
  filename: string;
  load: (name: string) => unknown;
}

type Open = (file: string) => Bundle;

/** Only these actions make a cache. A relay, an outsider's `receive` and `status` leave no file behind. */
const CACHED = ['copy', 'paste', 'history', 'list', 'push', 'pull'];

async function runBundle(
  open: Open,
  name: string,
  argv: string[],
  action: string,
): Promise<number | undefined> {
  const { source, filename, load } = open(`${name}.js`);
  const cachedData = readCodeCache(name, BUILD_ID);
  // The build keeps the bundle ASCII, which decodes fastest as Latin-1.
  const script = new Script(source.toString('latin1'), { filename, cachedData });
  const bundle = { exports: {} as { main: typeof main } };
  (script.runInThisContext() as (module: object, require: typeof load, folder: string) => void)(
    bundle,
    load,
    path.dirname(filename),
  );
  const code = await bundle.exports.main(argv);
  // V8 caches only the functions that have run, so the cache is made after a run that did its work.
  const didWork =
    code === 0 && CACHED.includes(action) && !argv.some((word) => /^-*h(elp)?$|^-[vV]$/.test(word));
  if (didWork && (!cachedData || script.cachedDataRejected))
    writeCodeCache(name, BUILD_ID, () => script.createCachedData());
  return code;
}

/** `open` is given the name of a file in dist/. */
export function launch(open: Open): void {
  const argv = process.argv.slice(2);
  // A copy and a paste are mostly start-up, so each has a small bundle. A wrong guess of the action costs only time.
  const action =
    argv.map((word) => word.replace(/^--?/, '')).find((word) => ACTION_NAMES.includes(word)) ?? 'paste';
  const bundle = action === 'copy' ? 'copy' : action === 'paste' || action === 'move' ? 'paste' : 'all';

  // Should the event loop ever run dry with the action unfinished, that is no success.
  process.exitCode = 1;

  // An explicit exit, since standard input may still be open with nobody left to read it.
  void runBundle(open, bundle, argv, action)
    .then((code) => code ?? runBundle(open, 'all', argv, ''))
    .then((code) => process.exit(code));
}
