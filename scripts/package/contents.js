// What an executable holds: the command, every file that it can come to require, and the page.
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import path from 'node:path';
import { build } from 'esbuild';
import { BUNDLED, COMMANDS } from '../build/command.js';
import { packagesOf } from '../build/licences.js';
import { fetchPackage } from './node-binary.js';

/** What dependencies ask for, and work without. */
const OPTIONAL = ['bufferutil', 'utf-8-validate', 'supports-color'];
/** koffi has a package of native code for each system, of which an executable holds its own as `koffi.node`. */
const KOFFI_NATIVE = '@koromix/koffi-';
const KOFFI_SYSTEMS = { 'win-x64': 'win32-x64', 'linux-x64': 'linux-x64', 'linux-arm64': 'linux-arm64' };
const isLeftOut = (name) => OPTIONAL.includes(name) || name.startsWith(KOFFI_NATIVE);
const [COMMAND] = COMMANDS;

const filesUnder = (folder) =>
  fs
    .readdirSync(folder, { recursive: true })
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`)
    .filter((file) => fs.statSync(file).isFile());

/** The bundler only traces here. Files stay apart, so that each is loaded once, and only when it is needed. */
async function trace(conditions = []) {
  const { dependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  // Some are loaded through createRequire, which the bundler cannot follow.
  const roots = Object.keys(dependencies).filter((name) => !BUNDLED.includes(name));
  // Inside its wrapper, the command's `require` is a parameter, which the bundler would not follow either.
  const command = COMMANDS.flatMap((file) => [
    '(() => {',
    ...fs.readFileSync(file, 'utf8').trim().split('\n').slice(1, -1),
    '})();',
  ]);
  return inputsOf({
    conditions,
    stdin: {
      contents: [...command, ...roots.map((name) => `require('${name}');`)].join('\n'),
      resolveDir: 'dist',
      sourcefile: path.basename(COMMAND),
    },
  });
}

async function inputsOf(entry) {
  const { metafile } = await build({
    ...entry,
    absWorkingDir: process.cwd(),
    bundle: true,
    platform: 'node',
    preserveSymlinks: true,
    external: [...OPTIONAL, `${KOFFI_NATIVE}*`],
    write: false,
    metafile: true,
    logLevel: 'error',
  });
  return metafile.inputs;
}

/** Every file of node_modules that the command or the library can come to load. */
export async function dependencyFiles() {
  const traced = {};
  // Node takes a package's `module-sync` export, unless it has been told not to require ES modules.
  for (const conditions of [[], ['module-sync']])
    Object.assign(
      traced,
      await trace(conditions),
      await inputsOf({ entryPoints: ['dist/index.js'], format: 'esm', conditions }),
    );
  return Object.keys(traced).filter((file) => file.startsWith('node_modules/') && fs.existsSync(file));
}

/** Each asset's bytes by its name. Beside a script NAME, NAME.imports says which asset each `require` means. */
export async function gatherContents() {
  const traced = await trace();
  const assets = new Map(
    [...COMMANDS, ...filesUnder('dist/page')].map((file) => [file, fs.readFileSync(file)]),
  );
  for (const [file, { imports, format }] of Object.entries(traced)) {
    if (format === 'esm' && !file.endsWith('.json') && file !== COMMAND)
      throw new Error(`${file} is an ES module: add its package to BUNDLED`);
    const lacking = imports.find(
      (each) => each.external && !isBuiltin(each.path) && !isLeftOut(each.path) && each.path !== '<runtime>',
    );
    if (lacking) throw new Error(`${file} requires ${lacking.path}, which is not installed`);
    const inside = imports.filter(({ external }) => !external).map((each) => [each.original, each.path]);
    for (const name of Object.values(KOFFI_SYSTEMS).map((system) => KOFFI_NATIVE + system))
      if (imports.some((each) => each.path === name)) inside.push([name, 'koffi.node']);
    assets.set(file, fs.readFileSync(file));
    assets.set(`${file}.imports`, JSON.stringify(Object.fromEntries(inside)));
  }
  const unreached = filesUnder('dist/parts').find((file) => !assets.has(file));
  if (unreached) throw new Error(`${unreached} was not traced from the command`);
  const packages = packagesOf(Object.keys(traced));
  for (const folder of packages.filter((each) => each !== 'node_modules/koffi')) {
    const { optionalDependencies = {} } = JSON.parse(
      fs.readFileSync(path.join(folder, 'package.json'), 'utf8'),
    );
    const forOneSystem = Object.keys(optionalDependencies).some((name) => name.includes('win32'));
    if (forOneSystem || filesUnder(folder).some((file) => file.endsWith('.node')))
      throw new Error(`${folder} has native code, which an executable cannot load from inside itself`);
  }
  return { assets, packages };
}

/** The assets that only this target has. */
export function nativeAssets(target, packages) {
  const system = KOFFI_SYSTEMS[target];
  if (!system || !packages.includes('node_modules/koffi')) return [];
  const lock = JSON.parse(fs.readFileSync('package-lock.json', 'utf8'));
  const { version, integrity } = lock.packages[`node_modules/${KOFFI_NATIVE}${system}`];
  const folder = fetchPackage(KOFFI_NATIVE + system, version, integrity);
  return [['koffi.node', fs.readFileSync(path.join(folder, system.replace('-', '_'), 'koffi.node'))]];
}
