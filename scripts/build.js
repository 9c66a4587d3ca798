// Builds dist/: the command as one bundle, the library, and (with --types) its declarations.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { build } from 'esbuild';

process.chdir(path.join(import.meta.dirname, '..'));
fs.rmSync('dist', { recursive: true, force: true });

const common = { bundle: true, platform: 'node', target: 'node20.19', logLevel: 'warning' };

/** What every run needs goes into the bundle. The rest is loaded from node_modules by the action that needs it. */
const BUNDLED = ['@noble/ciphers', '@noble/hashes', 'commander', 'leven', 'smol-toml', 'valibot'];
const { dependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));

// CommonJS, because Node starts it about 10 ms sooner than a module.
await build({
  ...common,
  entryPoints: ['src/main.ts'],
  outfile: 'dist/pk.cjs',
  format: 'cjs',
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  banner: { js: '#!/usr/bin/env node' },
  legalComments: 'none',
});
fs.chmodSync('dist/pk.cjs', 0o755);

const licenceOf = (name) => {
  const folder = path.join('node_modules', name);
  const file = fs.readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name}\n\n${fs.readFileSync(path.join(folder, file), 'utf8')}`;
};
fs.writeFileSync('dist/BUNDLED-LICENSES.txt', BUNDLED.map(licenceOf).join('\n\n'));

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
