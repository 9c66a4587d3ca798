// The executable. It runs the bundled command from V8's code cache, which spares each run the compiling.
import fs from 'node:fs';
import path from 'node:path';
import { Script } from 'node:vm';
import { readCodeCache, writeCodeCache } from './code-cache.js';
import type { main } from './main.js';

/** A hash of the bundle, set by the build. */
declare const BUILD_ID: string;

/** The actions that are over in a moment, so that start-up is most of their time. */
const QUICK_ACTIONS = ['copy', 'paste', 'move'];

const filename = path.join(__dirname, 'command.js');
const cache = readCodeCache(BUILD_ID);
// The build keeps the bundle ASCII, which decodes fastest as Latin-1.
const script = new Script(fs.readFileSync(filename).toString('latin1'), {
  filename,
  cachedData: cache?.code,
});
const bundle = { exports: {} as { main: typeof main } };
(script.runInThisContext() as (module: object, load: NodeJS.Require) => void)(bundle, require);

// V8 caches only the functions that have run, so each action adds its own once.
function extendCache(action: string): void {
  const covered = cache && !script.cachedDataRejected ? cache.actions : [];
  if (!QUICK_ACTIONS.includes(action) || covered.includes(action)) return;
  writeCodeCache(BUILD_ID, () => ({ actions: [...covered, action], code: script.createCachedData() }));
}

// Should the event loop ever run dry with the action unfinished, that is no success.
process.exitCode = 1;

// An explicit exit, since standard input may still be open with nobody left to read it.
void bundle.exports.main(process.argv.slice(2), extendCache).then((code) => process.exit(code));
