// Builds dist/: the command as one bundle, the library, and (with --types) its declarations.
import { createHash } from 'node:crypto';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { build } from 'esbuild';

process.chdir(path.join(import.meta.dirname, '..'));
fs.rmSync('dist', { recursive: true, force: true });

const common = { bundle: true, platform: 'node', target: 'node20.19', logLevel: 'warning' };

/** What every run needs, and what is only an ES module. The rest is loaded from node_modules by the action that needs it. */
const BUNDLED = [
  '@noble/ciphers',
  '@noble/ed25519',
  '@noble/hashes',
  'commander',
  'leven',
  'smol-toml',
  'string-width',
  'valibot',
];
const { dependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));

/** commander loads child_process for a feature that pk does not use. This defers it to its first use. */
const lazyChildProcess = {
  name: 'lazy-child-process',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ importer, path }) =>
      importer.includes('commander') ? { path, namespace: 'lazy' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'lazy' }, () => ({
      contents: `exports.spawn = (...args) => require('child_process').spawn(...args);`,
    }));
  },
};

// CommonJS, because V8 can cache a script's compiled code, and Node starts one sooner than a module.
const command = await build({
  ...common,
  entryPoints: ['src/main.ts'],
  format: 'cjs',
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  supported: { 'dynamic-import': false },
  plugins: [lazyChildProcess],
  minify: true,
  legalComments: 'none',
  banner: { js: '(function (module, require) {' },
  footer: { js: '})' },
  outfile: 'dist/command.js',
  write: false,
  metafile: true,
});
const [{ contents }] = command.outputFiles;
fs.mkdirSync('dist');
fs.writeFileSync('dist/command.js', contents);

await build({
  ...common,
  entryPoints: ['src/launcher.ts'],
  outfile: 'dist/pk.cjs',
  format: 'cjs',
  define: { BUILD_ID: JSON.stringify(createHash('sha256').update(contents).digest('hex').slice(0, 16)) },
  banner: { js: '#!/usr/bin/env node' },
});
fs.chmodSync('dist/pk.cjs', 0o755);

const bundled = new Set(
  Object.keys(command.metafile.inputs).flatMap(
    (file) => /^node_modules\/(.*node_modules\/)?(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [],
  ),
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
