// `npm run package [-- TARGET…]`: single executables in release/, with their licences and checksums.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { inject } from 'postject';
import { buildLauncher } from './build/command.js';
import { licenceOf } from './build/licences.js';
import { gatherContents, nativeAssets } from './package/contents.js';
import { nodeBinary, TARGETS, versionFor } from './package/node-binary.js';

const { values, positionals } = parseArgs({ options: { out: { type: 'string' } }, allowPositionals: true });
const out = path.resolve(values.out ?? path.join(import.meta.dirname, '..', 'release'));
const targets = positionals.length > 0 ? positionals : ['linux-x64', 'linux-arm64', 'win-x64'];
const host = `${process.platform.replace('win32', 'win')}-${process.arch}`;
const unknown = [...targets, host].find((target) => !Object.hasOwn(TARGETS, target));
if (unknown) {
  console.error(`There is no target ${unknown}. Choose from: ${Object.keys(TARGETS).join(', ')}`);
  process.exit(2);
}

process.chdir(path.join(import.meta.dirname, '..'));
const work = fs.mkdtempSync(path.join(os.tmpdir(), 'pk-package-'));
process.on('exit', () => fs.rmSync(work, { recursive: true, force: true }));

const { assets, packages } = await gatherContents();
const licences = [
  `pk\n\n${fs.readFileSync('LICENSE', 'utf8')}`,
  fs.readFileSync('dist/BUNDLED-LICENSES.txt', 'utf8'),
  ...packages.map(licenceOf),
  fs.readFileSync(nodeBinary('linux-x64').licence, 'utf8'),
].join('\n\n');
assets.set('LICENSES.txt', licences);

await buildLauncher({ bundle: true, platform: 'node' }, 'src/start/executable.ts', path.join(work, 'pk.cjs'));

function blobFor(target) {
  const config = { main: 'pk.cjs', output: 'blob', disableExperimentalSEAWarning: true, assets: {} };
  for (const [index, [name, bytes]] of [...assets, ...nativeAssets(target, packages)].entries()) {
    config.assets[name] = `asset-${index}`;
    fs.writeFileSync(path.join(work, config.assets[name]), bytes);
  }
  fs.writeFileSync(path.join(work, 'config.json'), JSON.stringify(config));
  // Only the version of Node that will read the blob may write it.
  execFileSync(nodeBinary(host, versionFor(target)).binary, ['--experimental-sea-config', 'config.json'], {
    cwd: work,
    stdio: 'pipe',
  });
  return fs.readFileSync(path.join(work, 'blob'));
}

// postject says this of several sections in every Node binary for Linux, to no harm.
const { warn } = console;
console.warn = (text, ...rest) => /string offset for section name/.test(text) || warn(text, ...rest);

fs.mkdirSync(out, { recursive: true });
for (const target of targets) {
  const name = `pk-${target}${target.startsWith('win') ? '.exe' : ''}`;
  const [partial, file] = [path.join(out, `.${name}`), path.join(out, name)];
  console.error(`Making ${name}…`);
  fs.copyFileSync(nodeBinary(target).binary, partial);
  fs.chmodSync(partial, 0o755);
  await inject(partial, 'NODE_SEA_BLOB', blobFor(target), {
    sentinelFuse: 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2',
    machoSegmentName: 'NODE_SEA',
  });
  fs.renameSync(partial, file);
  console.log(
    file,
    target.startsWith('darwin') ? '(untried; on a Mac, sign it: codesign --force --sign - FILE)' : '',
  );
}

fs.writeFileSync(path.join(out, 'LICENSES.txt'), licences);
const checksum = (name) =>
  `${createHash('sha256')
    .update(fs.readFileSync(path.join(out, name)))
    .digest('hex')}  ${name}\n`;
const released = fs.readdirSync(out).filter((name) => /^(pk-|LICENSES)/.test(name));
fs.writeFileSync(path.join(out, 'SHA256SUMS'), released.map(checksum).join(''));
