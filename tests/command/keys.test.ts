import fs from 'node:fs';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/index.js';
import vectors from '../fixtures/piknik-vectors.json';
import { fails, freePort, machine, ok } from '../support/sandbox.js';

const blocks = (output) =>
  output
    .split(/^# (?:Configuration for a \w+|Hybrid configuration)$/m)
    .slice(1)
    .map((block) => parseConfig(block));

test('-genkeys prints a client, a server and a hybrid block, and needs no file', async () => {
  const [client, server, hybrid] = blocks(await ok(machine().run(['-genkeys'])));
  expect(Object.keys(client)).toEqual(['connect', 'psk', 'signPk', 'signSk', 'encryptSk']);
  expect(server).toEqual({ listen: '0.0.0.0:8075', psk: client.psk, signPk: client.signPk });
  expect(hybrid).toEqual({ ...client, ...server });
  expect(blocks(await ok(machine().run(['genkeys'])))[0].psk).not.toBe(client.psk);
});

test.each(['', '\n', '\r\n', '\nsecond line\n'])(
  'a password ended by %j gives piknik’s keys',
  async (ending) => {
    const { password, Psk, SignPk, SignSk, EncryptSk } = vectors.passwords[2];
    const { stdout, stderr } = await machine().run(['-genkeys', '-password'], password + ending);
    expect(blocks(stdout)[0]).toMatchObject({
      psk: Psk,
      signPk: SignPk,
      signSk: SignSk,
      encryptSk: EncryptSk,
    });
    expect(stderr).toBe('');
  },
);

test.each([
  ['empty', '', /password is empty/],
  ['blank', ' \t\n', /password is empty/],
  ['not UTF-8', Buffer.from([0xe9, 0x0a]), /not UTF-8/],
  ['endless', 'x'.repeat(5000), /over 4 KiB/],
])('a password that is %s is refused', async (_, input, pattern) => {
  await fails(machine().run(['-genkeys', '-password'], input), pattern);
});

test('init writes a private file, and its output alone runs the relay', async () => {
  const [user, host] = [machine(), machine()];
  const printed = await ok(user.run(['init', '-listen', `127.0.0.1:${await freePort()}`]));
  expect(fs.statSync(user.file).mode & 0o777).toBe(0o600);
  expect(Object.keys(parseConfig(printed))).toEqual(['listen', 'psk', 'signPk']);
  expect(printed).toContain('Next:');

  fs.writeFileSync(host.file, printed);
  await host.serve();
  expect(await ok(user.sh('echo hello | pk copy && pk'))).toBe('hello\n');
});

test.each([
  ['-connect relay.example.org', 'relay.example.org:8075', '0.0.0.0:8075'],
  ['-connect relay.example.org:9000 -listen ::', 'relay.example.org:9000', '[::]:9000'],
  ['-connect relay.example.org -listen 9000', 'relay.example.org:9000', '0.0.0.0:9000'],
  ['-connect https://example.org/pk/#7-maple-orbit-tiger', 'wss://example.org/pk/', '0.0.0.0:8075'],
  ['-listen ::1', '[::1]:8075', '[::1]:8075'],
  ['-listen :9000', '127.0.0.1:9000', ':9000'],
])('init %s writes whole addresses', async (line, connect, listen) => {
  const user = machine();
  await ok(user.run(['init', ...line.split(' ')]));
  expect(parseConfig(fs.readFileSync(user.file))).toMatchObject({ connect, listen });
});

test('grant says that a channel limits nothing, and that a loopback address is of no use elsewhere', async () => {
  const owner = machine({ Listen: '127.0.0.1:1' });
  const { stdout, stderr } = await owner.run(['grant', 'tv', '-channel', 'films', '-allow', 'read', '-json']);
  expect(parseConfig(JSON.parse(stdout).device)).toMatchObject({ connect: '127.0.0.1:1', channel: 'films' });
  expect(stderr).toMatch(/only on loopback.*\n.*-channel limits nothing.*read on every channel/);
  expect(await owner.run(['grant', 'tv', '-connect', 'relay.example.org'])).toMatchObject({
    stdout: expect.stringContaining('"relay.example.org:8075"'),
    stderr: '',
  });
});

test('init never replaces a file, or writes through a dangling link', async () => {
  const user = machine({});
  const before = fs.readFileSync(user.file, 'utf8');
  await fails(user.run(['init']), /already exists/);
  expect(fs.readFileSync(user.file, 'utf8')).toBe(before);
  fs.symlinkSync('elsewhere', user.path('link'));
  await fails(user.run(['init', '-config', 'link']), /already exists/);
  expect(fs.existsSync(user.path('elsewhere'))).toBe(false);
});

test('-version needs no file', async () => {
  expect(await ok(machine().run(['-version']))).toMatch(/^pk \d+\.\d+\.\d+ \(protocol version: 7/);
});
