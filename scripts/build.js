// Builds dist/: the command, the page, the library, and (with --types) its declarations.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { build } from 'esbuild';
import { buildCommand } from './build/command.js';
import { licenceOf, packagesOf } from './build/licences.js';
import { buildManual } from './build/manual.js';
import { buildPage } from './build/page.js';

process.chdir(path.join(import.meta.dirname, '..'));
fs.rmSync('dist', { recursive: true, force: true });

const common = {
  absWorkingDir: process.cwd(),
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  logLevel: 'warning',
};

console.error('Building the command, the pages and the library…');
const built = [...(await buildCommand(common)), await buildPage(common)];

await buildManual(common);

const bundled = packagesOf(built.flatMap(({ metafile }) => Object.keys(metafile.inputs)));
fs.writeFileSync('dist/BUNDLED-LICENSES.txt', bundled.map(licenceOf).join('\n\n'));

await build({
  ...common,
  entryPoints: ['src/index.ts'],
  outfile: 'dist/index.js',
  format: 'esm',
  packages: 'external',
});

if (process.argv.includes('--types')) {
  console.error("Checking the types, and writing the library's declarations…");
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], {
    stdio: 'inherit',
  });
}
