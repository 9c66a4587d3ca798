// Builds dist/: the command as one bundle, the library, and (with --types) its declarations.
import { isAscii } from 'node:buffer';
import { createHash } from 'node:crypto';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

process.chdir(path.join(import.meta.dirname, '..'));
fs.rmSync('dist', { recursive: true, force: true });

const common = {
  absWorkingDir: process.cwd(),
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  logLevel: 'warning',
};

/** What every run needs, and what is only an ES module. The rest is loaded from node_modules by the action that needs it. */
const BUNDLED = [
  '@noble/ciphers',
  '@noble/curves',
  '@noble/ed25519',
  '@noble/hashes',
  '@scure/bip39',
  'commander',
  'leven',
  'smol-toml',
  'string-width',
  'uqr',
  'valibot',
];
const { dependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));

// Start-up time grows with the code that is loaded, even unused. So the command's bundle holds only what a
// copy or a paste needs, and whatever else it imports on demand becomes a bundle of its own.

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
    bundler.onResolve({ filter: /^node:(fs|net|path)$/ }, ({ path: name, kind }) =>
      kind === 'import-statement' ? { path: name, namespace: 'default' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'default' }, ({ path: name }) => ({
      contents: `export default require('${name}');`,
    }));
  },
};

// CommonJS, because V8 can cache a script's compiled code, and Node starts one sooner than a module.
const script = {
  ...common,
  format: 'cjs',
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  // The bundler would turn patterns with \p{…} into calls, which it then keeps even where they are unused.
  supported: { 'dynamic-import': false, 'regexp-unicode-property-escapes': true },
  define: { 'import.meta.dirname': '__dirname' },
  minify: true,
  legalComments: 'none',
  metafile: true,
};
const built = [
  await build({
    ...script,
    entryPoints: ['src/main.ts'],
    outfile: 'dist/command.js',
    plugins: [splitOffParts, plainDefaults],
    banner: { js: '(function (module, require) {' },
    footer: { js: '})' },
  }),
  await build({
    ...script,
    entryPoints: [...parts.values()],
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
  }),
];
const contents = fs.readFileSync('dist/command.js');
if (!isAscii(contents))
  throw new Error('the bundle must be ASCII: write other characters in a regular expression as escapes');

await build({
  ...common,
  entryPoints: ['src/launcher.ts'],
  outfile: 'dist/pk.cjs',
  plugins: [plainDefaults],
  format: 'cjs',
  define: { BUILD_ID: JSON.stringify(createHash('sha256').update(contents).digest('hex').slice(0, 16)) },
  banner: { js: '#!/usr/bin/env node' },
});
fs.chmodSync('dist/pk.cjs', 0o755);

const browserPrimitives = {
  name: 'browser-primitives',
  setup: (bundler) =>
    bundler.onResolve({ filter: /\/primitives\.js$/ }, () => ({
      path: path.resolve('crypto/primitives.browser.ts'),
    })),
};
const page = await build({
  ...common,
  entryPoints: ['web/main.ts', 'web/style.css', 'web/index.html', 'web/icon.svg'],
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: 'dist/page',
  platform: 'browser',
  target: 'es2022',
  format: 'esm',
  plugins: [browserPrimitives],
  minify: true,
  metafile: true,
  write: false,
});
built.push(page);
fs.mkdirSync('dist/page');
for (const { path: file, contents: bytes } of page.outputFiles)
  fs.writeFileSync(`${file}.gz`, gzipSync(bytes));

const bundled = new Set(
  built
    .flatMap(({ metafile }) => Object.keys(metafile.inputs))
    .flatMap((file) => /^node_modules\/(.*node_modules\/)?(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
);
const licenceOf = (folder) => {
  const file = fs.readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  return `${folder.split('node_modules/').pop()}\n\n${fs.readFileSync(path.join(folder, file), 'utf8')}`;
};
fs.writeFileSync('dist/BUNDLED-LICENSES.txt', [...bundled].map(licenceOf).join('\n\n'));

await build({
  ...common,
  entryPoints: ['src/index.ts'],
  outfile: 'dist/index.js',
  format: 'esm',
  packages: 'external',
});

if (process.argv.includes('--types')) {
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], {
    stdio: 'inherit',
  });
}
