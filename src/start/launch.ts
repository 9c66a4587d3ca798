// Runs the bundled command from V8's code cache, which spares each run the compiling.
import { Script } from 'node:vm';
import type { main } from '../main.js';
import { readCodeCache, writeCodeCache } from './code-cache.js';

/** A hash of the bundles, set by the build. */
declare const BUILD_ID: string;

export interface Bundle {
  source: Buffer;
  filename: string;
  load: (name: string) => unknown;
}

/** `open` is given the name of a file in dist/. */
export function launch(open: (name: string) => Bundle): void {
  const argv = process.argv.slice(2);
  // V8 caches only the functions that have run, and loads all that it has cached. So a copy and a paste, the two
  // actions that are mostly start-up, each have a bundle and a cache. A wrong guess costs only time.
  const kind = argv.some((word) => ['copy', '-copy', '--copy'].includes(word)) ? 'copy' : 'paste';

  const { source, filename, load } = open(`${kind}.js`);
  const cachedData = readCodeCache(kind, BUILD_ID);
  // The build keeps the bundle ASCII, which decodes fastest as Latin-1.
  const script = new Script(source.toString('latin1'), {
    filename,
    cachedData,
  });
  const bundle = { exports: {} as { main: typeof main } };
  (script.runInThisContext() as (module: object, require: typeof load) => void)(bundle, load);

  function fillCache(action: string): void {
    if (action === kind && (!cachedData || script.cachedDataRejected))
      writeCodeCache(kind, BUILD_ID, () => script.createCachedData());
  }

  // Should the event loop ever run dry with the action unfinished, that is no success.
  process.exitCode = 1;

  // An explicit exit, since standard input may still be open with nobody left to read it.
  void bundle.exports.main(argv, fillCache).then((code) => process.exit(code));
}
