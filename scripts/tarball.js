// `npm run tarball`: the package to install or publish, in release/. Only its path goes to standard output.
// It holds the files of its dependencies that pk can come to load, so installing it runs no script and fetches none.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import ts from 'typescript';
import { packagesOf } from './build/licences.js';
import { dependencyFiles } from './package/contents.js';

const { values } = parseArgs({ options: { out: { type: 'string' } } });
const out = path.resolve(values.out ?? path.join(import.meta.dirname, '..', 'release'));
process.chdir(path.join(import.meta.dirname, '..'));
const stage = fs.mkdtempSync(path.join(os.tmpdir(), 'pk-tarball-'));
process.on('exit', () => fs.rmSync(stage, { recursive: true, force: true }));
const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));

/** The declarations that the library's own refer to, but for Node's and the language's. */
function declarations() {
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [], preserveSymlinks: true };
  return ts
    .createProgram(['dist/types/src/index.d.ts'], options)
    .getSourceFiles()
    .map(({ fileName }) => path.relative('.', fileName).replaceAll('\\', '/'))
    .filter((file) => !/node_modules\/(@types\/node|undici-types)\//.test(file));
}

/** Node reads each package.json above a file, and a licence goes wherever its code does. */
function withCompanions(files) {
  const manifests = files.flatMap((file) =>
    file.split('/').map((_, depth, parts) => [...parts.slice(0, depth), 'package.json'].join('/')),
  );
  const licences = packagesOf(files).flatMap((folder) =>
    fs
      .readdirSync(folder)
      .filter((name) => /^(licen[cs]e|copying|notice|copyright)/i.test(name))
      .map((name) => `${folder}/${name}`),
  );
  return new Set([
    ...files,
    ...licences,
    ...manifests.filter((file) => file !== 'package.json' && fs.existsSync(file)),
  ]);
}

console.error('Packing…');
for (const name of ['README.md', 'LICENSE', 'docs', 'dist'])
  fs.cpSync(name, path.join(stage, name), {
    recursive: true,
    filter: (file) => path.basename(file) !== 'types',
  });
// Node finds dist/node_modules first, and npm leaves it alone.
for (const file of withCompanions([...(await dependencyFiles()), ...declarations()]))
  fs.cpSync(file, path.join(stage, file.replace(/^node_modules/, 'dist/node_modules')), { recursive: true });

const manifest = readJson('package.json');
for (const key of ['private', 'scripts', 'dependencies', 'devDependencies', 'overrides'])
  delete manifest[key];
// koffi's native code is a package for each system. Its install script only checks that one is there.
// npm asks the registry about each one, so only those are named on which pk loads it.
const natives = Object.entries(readJson('node_modules/koffi/package.json').optionalDependencies);
manifest.optionalDependencies = Object.fromEntries(
  natives.filter(([name]) => /-(win32-|linux-(x64|arm64))/.test(name)),
);
fs.writeFileSync(path.join(stage, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);

const name = execSync('npm pack --loglevel=error --json=false', { cwd: stage, encoding: 'utf8' }).trim();
fs.mkdirSync(out, { recursive: true });
fs.copyFileSync(path.join(stage, name), path.join(out, name));
console.error(`Packed ${name}, of ${(fs.statSync(path.join(out, name)).size / 2 ** 20).toFixed(1)} MiB.`);
console.log(path.join(out, name));
