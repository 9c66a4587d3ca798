// Installs and builds as needed, so that `npm start`, `npm test` and `npm run bench` work alone in a fresh clone.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

const root = path.join(import.meta.dirname, '..');
const modified = (file) => fs.statSync(path.join(root, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  console.error('Fetching the packages that the build needs…');
  // Its warnings are about packages that a user cannot change. Under `npm install --global`, this npm would inherit that setting.
  const command =
    'npm ci --global=false --prefix=. --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error';
  const { status } = spawnSync(command, { cwd: root, stdio: ['ignore', 2, 2], shell: true });
  if (status !== 0) process.exit(status ?? 1);
}
await import('./build.js');
