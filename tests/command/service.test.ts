// Units, and launchd's steps against a stand-in. tests/system/services.test.ts has systemd.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { lastingPath } from '../../src/service/command.js';
import { launchAgent } from '../../src/service/launchd.js';
import { startupScript } from '../../src/service/windows.js';
import { fails, freePort, machine, ok, PK, temporaryFolder } from '../support/sandbox.js';

const LAUNCHCTL = `#!/bin/sh
echo "$1" >>calls
[ "$1" = "$REFUSED" ] && echo '5: Input/output error' >&2 && exit 5
case $1 in
  bootstrap) $(sed -n 's|^    <string>\\(.*\\)</string>|\\1|p' "$3") >/dev/null 2>Library/Logs/pk-server.log & echo $! >pid ;;
  bootout) kill "$(cat pid)" ;;
  print) test -e pid && ! grep -q stopped Library/Logs/pk-server.log && echo "	pid = $(cat pid)" ;;
esac
`;

async function mac() {
  const disguise = path.join(temporaryFolder(), 'mac.cjs');
  fs.writeFileSync(
    disguise,
    "Object.defineProperty(process, 'platform', { value: 'darwin' }); process.getuid = () => 501;",
  );
  const address = `127.0.0.1:${await freePort()}`;
  const program = [PK[0], '--require', disguise, PK[1]];
  const user = machine({ Listen: address, Connect: address, DataDir: 'data' }, { program });
  fs.writeFileSync(user.path('.bin', 'launchctl'), LAUNCHCTL, { mode: 0o755 });
  const plist = user.path('Library/LaunchAgents/local.pk.server.plist');
  // The relay stays in the process group of the command that started it.
  const service = (flag, env = {}) => {
    const { child, done } = user.start(['service', 'server', flag], { env });
    onTestFinished(() => void spawnSync('sh', ['-c', `kill -KILL -${child.pid}`]));
    return done;
  };
  return { user, plist, service };
}

test('a launch agent is written, started, replaced and removed', async () => {
  const { user, plist, service } = await mac();
  expect(await ok(service('-install'))).toContain(`starts when you log in.\n  Unit    ${plist}\n`);
  await ok(user.run(['copy'], 'kept'));
  await ok(service('-install'));
  expect(await ok(user.run(['paste']))).toBe('kept');
  await ok(service('-uninstall'));
  await fails(user.run(['paste']), /connection refused/);
  expect(await ok(service('-uninstall'))).toBe(`There is no ${plist}.\n`);
});

test('a step that launchd refuses is reported, and undone', async () => {
  const { user, plist, service } = await mac();
  await fails(
    service('-install', { REFUSED: 'bootstrap' }),
    /launchctl bootstrap gui\/501 .*output error.*Nothing was changed/,
  );
  expect([fs.existsSync(path.dirname(plist)), fs.existsSync(user.path('data'))]).toEqual([false, false]);
});

test.each([
  ['an empty file', (plist) => fs.writeFileSync(plist, '')],
  [
    'a printed unit',
    async (plist, user) => fs.writeFileSync(plist, await ok(user.run(['service', 'server']))),
  ],
  ['a link', (plist) => fs.symlinkSync('nowhere', plist)],
  ['a folder', (plist) => fs.mkdirSync(plist)],
])('%s in the unit’s place is left alone', async (_, make) => {
  const { user, plist, service } = await mac();
  fs.mkdirSync(path.dirname(plist), { recursive: true });
  await make(plist, user);
  const { ino, mtimeMs } = fs.lstatSync(plist);
  for (const flag of ['-install', '-uninstall']) await fails(service(flag), /not written by pk/);
  expect(fs.lstatSync(plist)).toMatchObject({ ino, mtimeMs });
  expect(fs.existsSync(user.path('calls'))).toBe(false);
});

test('the last line of a unit is a frozen format', async () => {
  const { plist, service } = await mac();
  fs.mkdirSync(path.dirname(plist), { recursive: true });
  fs.copyFileSync(path.join(import.meta.dirname, '../fixtures/unit-v1.plist'), plist);
  expect(await ok(service('-uninstall'))).toMatch(/removed/);
});

test('-http and -domain pass into a unit, and an authority that it would not get is refused', async () => {
  const user = machine({ DataDir: '.', AcmeDirectory: 'https://127.0.0.1:1/' });
  const args = ['service', 'server', '-http', '127.0.0.1:8443', '-domain', 'relay.test'];
  expect(await ok(user.run(args))).toContain(' -http 127.0.0.1:8443 -domain relay.test -datadir ');
  user.configure({ DataDir: '.' });
  await fails(user.run(args), /does not get PK_ACME_DIRECTORY/);
});

test.each([
  ['Cellar/node@22/22.1.0_1/bin/node', 'opt/node@22/bin/node'],
  ['snap/node/9182/bin/node', 'snap/node/current/bin/node'],
])('%s is named as %s, if that is there', (versioned, lasting) => {
  const root = temporaryFolder();
  const [from, to] = [versioned, lasting].map((name) => path.join(root, name));
  expect(lastingPath(from)).toBe(from);
  fs.mkdirSync(to, { recursive: true });
  expect(lastingPath(from)).toBe(to);
});

test('a launch agent and a script keep their values as text', () => {
  expect(launchAgent('server', ['/a b/node', '<&>'], '/log')).toContain(
    '<string>/a b/node</string>\n    <string>&#60;&#38;&#62;</string>',
  );
  expect(startupScript('sync', ['C:\\a & b\\pk.exe', '%PATH%', 'D:\\'])).toContain(
    '\r\n"C:\\a & b\\pk.exe" "%%PATH%%" "D:\\\\" 2>',
  );
  for (const value of ['a" & calc', 'a\r\ncalc'])
    expect(() => startupScript('sync', [value])).toThrow(/cannot hold/);
});
