// The Dockerfile, on a base image that is made here from the Node that the executables hold, since no registry is asked.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { NODE_VERSION, nodeBinary } from '../../scripts/package/node-binary.js';
import { freePort, KEYS, launch, machine, ok, ROOT, temporaryFolder } from '../support/sandbox.js';

const PROGRAMS = ['/bin/sh', '/usr/bin/env', '/usr/bin/ln', '/usr/bin/install'];
const output = (command, ...args) => execFileSync(command, args, { encoding: 'utf8' }).trim();

/** Node, npm with this machine's settings for the registry, and what the Dockerfile runs. */
function makeBase(root) {
  const node = nodeBinary(`linux-${process.arch}`).binary;
  const libraries = output('ldd', node, ...PROGRAMS).match(/(?<=\s)\/\S+(?= \()/g);
  const add = (from, to = from) =>
    fs.cpSync(from, path.join(root, to), { recursive: true, dereference: true });
  for (const file of new Set([...PROGRAMS, ...libraries])) add(file);
  add(node, '/usr/local/bin/node');
  add(path.resolve(fs.realpathSync(output('sh', '-c', 'command -v npm')), '../..'), '/usr/local/lib/npm');
  fs.symlinkSync('../lib/npm/bin/npm-cli.js', path.join(root, 'usr/local/bin/npm'));
  fs.mkdirSync(path.join(root, 'tmp'));
  fs.chmodSync(path.join(root, 'tmp'), 0o1777);
}

test(
  'the image builds, and its relay serves clips, the page and links under PK_PUBLIC_URL',
  { timeout: 600_000 },
  async () => {
    expect(fs.readFileSync(path.join(ROOT, 'Dockerfile'), 'utf8')).toContain(
      `node:${parseInt(NODE_VERSION)}-`,
    );
    const folder = temporaryFolder();
    const storage = ['--storage-driver', 'vfs', '--root', `${folder}/images`, '--runroot', `${folder}/run`];
    const start = (...args) =>
      launch(['buildah', ...storage, ...args], {
        env: { PATH: process.env.PATH, HOME: folder, BUILDAH_ISOLATION: 'chroot' },
      });
    const buildah = async (...args) => (await ok(start(...args).done)).trim();
    makeBase(`${folder}/base`);
    const base = await buildah('from', 'scratch');
    await buildah('copy', base, `${folder}/base`, '/');
    // npm installs from the cache that `npm ci` has filled.
    const npm = { offline: 'true', cache: '/npm', registry: output('npm', 'config', 'get', 'registry') };
    await buildah(
      'config',
      '--env',
      'PATH=/usr/local/bin:/usr/bin:/bin',
      ...Object.entries(npm).flatMap(([name, value]) => ['--env', `npm_config_${name}=${value}`]),
      base,
    );
    await buildah('commit', base, 'base');
    await buildah(
      'build',
      '--pull-never',
      '--format',
      'docker',
      '--build-arg',
      'BASE=localhost/base',
      '--volume',
      `${output('npm', 'config', 'get', 'cache')}:/npm`,
      '--tag',
      'pk',
      ROOT,
    );

    const { Entrypoint, User } = JSON.parse(await buildah('inspect', '--type', 'image', 'pk')).Docker.config;
    expect(User).toBe('10001:10001');
    const [listen, http] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const variables = [`PK_PSK=${KEYS.Psk}`, `PK_SIGN_PK=${KEYS.SignPk}`, `PK_PUBLIC_URL=http://${http}/pk/`];
    const container = await buildah('from', '--pull-never', 'localhost/pk');
    const relay = start(
      'run',
      ...variables.flatMap((each) => ['--env', each]),
      container,
      '--',
      ...Entrypoint,
      '-listen',
      listen,
      '-http',
      http,
    );
    await relay.until('stderr', /listening on/);
    try {
      const user = machine({ Connect: listen });
      expect(await ok(user.sh('echo inside | pk copy && pk paste'))).toBe('inside\n');
      const link = (await ok(user.run(['send'], 'x'))).trim();
      expect(link).toContain(`http://${http}/pk/`);
      expect(await (await fetch(link)).text()).toContain('link.js');
    } finally {
      await relay.kill('SIGTERM');
    }
  },
);
