// Builds the command: its launcher, a bundle of every action, and two small ones for a copy and a paste.
import { isAscii } from 'node:buffer';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

/** What every run needs, and what is only an ES module. The rest is loaded from node_modules by the action that needs it. */
export const BUNDLED = [
  '@noble/ciphers',
  '@noble/curves',
  '@noble/ed25519',
  '@noble/hashes',
  '@noble/post-quantum',
  '@panva/hpke-noble',
  '@scure/base',
  '@scure/bip39',
  'commander',
  'hpke',
  'leven',
  'smol-toml',
  'string-width',
  'uqr',
  'valibot',
];

export const COMMANDS = ['dist/paste.js', 'dist/copy.js', 'dist/all.js'];

// Start-up time grows with the code that is loaded, even unused. So the two small bundles hold only what
// a small copy or paste needs, and whatever else they import on demand becomes a part of its own.

const parts = new Map();
const splitOffParts = {
  name: 'split-off-parts',
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ kind, path: name, resolveDir }) => {
      const source = path
        .relative('.', path.join(resolveDir, name))
        .replaceAll('\\', '/')
        .replace(/js$/, 'ts');
      if (kind !== 'dynamic-import') return undefined;
      const out = `parts/${source.replaceAll('/', '-').replace(/\.ts$/, '')}`;
      parts.set(source, { in: source, out });
      return { path: `./${out}.cjs`, external: true };
    });
  },
};

/** The bundler would otherwise copy every property of a module that is imported by default, on each start. */
const plainDefaults = {
  name: 'plain-defaults',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:(fs|net|path)$/ }, ({ path: name, kind, importer }) =>
      kind === 'import-statement' &&
      new RegExp(`^import \\w+ from '${name}'`, 'm').test(fs.readFileSync(importer, 'utf8'))
        ? { path: name, namespace: 'default' }
        : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'default' }, ({ path: name }) => ({
      contents: `export default require('${name}');`,
    }));
  },
};

export async function buildCommand(common) {
  const { dependencies, optionalDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  // CommonJS, because V8 can cache a script's compiled code, and Node starts one sooner than a module.
  const script = {
    ...common,
    format: 'cjs',
    external: Object.keys({ ...dependencies, ...optionalDependencies }).filter(
      (name) => !BUNDLED.includes(name),
    ),
    // The bundler would turn patterns with \p{…} into calls, which it then keeps even where they are unused.
    supported: { 'dynamic-import': false, 'regexp-unicode-property-escapes': true },
    define: { 'import.meta.dirname': '__dirname' },
    minify: true,
    legalComments: 'none',
    metafile: true,
  };
  const wrapper = { banner: { js: '(function (module, require, __dirname) {' }, footer: { js: '})' } };
  const built = [
    await build({
      ...script,
      entryPoints: ['src/start/copy.ts', 'src/start/paste.ts'],
      outdir: 'dist',
      plugins: [splitOffParts, plainDefaults],
      ...wrapper,
    }),
    await build({
      ...script,
      ...wrapper,
      entryPoints: ['src/start/all.ts'],
      outdir: 'dist',
      plugins: [plainDefaults],
    }),
    await build({
      ...script,
      entryPoints: [...parts.values()],
      outdir: 'dist',
      plugins: [plainDefaults],
      outExtension: { '.js': '.cjs' },
    }),
  ];
  await buildLauncher(common, 'src/start/launcher.ts', 'dist/pk.cjs');
  fs.chmodSync('dist/pk.cjs', 0o755);
  return built;
}

export async function buildLauncher(common, entry, outfile) {
  const contents = Buffer.concat(COMMANDS.map((file) => fs.readFileSync(file)));
  if (!isAscii(contents))
    throw new Error('the bundle must be ASCII: write other characters in a regular expression as escapes');

  await build({
    ...common,
    entryPoints: [entry],
    outfile,
    plugins: [plainDefaults],
    format: 'cjs',
    define: {
      ACTION_NAMES: JSON.stringify(
        fs.readFileSync('src/start/all.ts', 'utf8').match(/[a-z-]+(?='?: \(\) => import)/g),
      ),
      BUILD_ID: JSON.stringify(createHash('sha256').update(contents).digest('hex').slice(0, 16)),
    },
    banner: { js: '#!/usr/bin/env node' },
  });
}
