// Devices, as a person meets them on the command line.
import fs from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { relaySettings } from '../../src/config/relay.js';
import { parseConfig } from '../../src/index.js';
import { asDevice, group, groupOn, lastingRelay, pair, reports } from '../support/devices.js';
import { keys, testRelay } from '../support/relay.js';
import { fails, KEYS, machine, ok } from '../support/sandbox.js';

test('from the first invitation to a lost laptop', async () => {
  const relay = await lastingRelay();
  const [desk, laptop] = [relay.machine({ DeviceName: 'desk' }), machine()];
  const before = fs.readFileSync(desk.file, 'utf8');
  await fails(desk.run(['devices']), /no enrolled devices yet.*pk invite/);
  const { joined, inviting } = await pair(desk, laptop, relay.address, { join: ['-name', 'laptop'] });
  const { fingerprint } = reports(await ok(inviting.done))[1];
  expect(await ok(joined)).toContain(
    `This machine is the device laptop, with the fingerprint ${fingerprint}.`,
  );
  expect(fs.statSync(`${laptop.file}.device`).mode & 0o777).toBe(0o600);
  expect(await ok(desk.run(['devices']))).toMatch(
    /^desk \* .* full .*\nlaptop +[\da-f-]{24} +full +\S+ by desk +.* newest$/m,
  );
  expect(await ok(laptop.run(['status']))).toMatch(
    /ok +device +laptop \(.*\), full, one of 2 devices\. desk founded/,
  );

  await ok(laptop.run(['copy', '-keep', '5'], 'old'));
  const unasked = await desk.run(['revoke', 'laptop']);
  expect(unasked).toMatchObject({ code: 1, stderr: expect.stringMatching(/nothing was changed.*-yes/) });
  expect(unasked.stdout).toMatch(
    /Removed:\n.* laptop\n\nStaying:\n.* desk\n\n.*piknik, older versions of pk, earlier grants, any copied/,
  );
  expect((await desk.run(['revoke', 'laptop'], 'n\n')).code).toBe(1);
  expect(await ok(laptop.run(['paste']))).toBe('old');
  await fails(desk.run(['revoke', 'lapdog', '-yes']), /no device named lapdog/);

  expect(reports(await ok(desk.run(['revoke', 'laptop', '-yes', '-json'])))).toMatchObject([
    { event: 'plan', stays: [{ name: 'desk' }] },
    { event: 'revoked', removes: [{ name: 'laptop', fingerprint }], changesKeys: true },
  ]);
  await fails(laptop.run(['paste']), /this device was revoked by desk at .*pk join/);
  expect((await laptop.run(['status'])).stdout).toMatch(/failed .*revoked by desk/);
  expect(await ok(desk.run(['revoke', fingerprint, '-yes']))).toMatch(/revoked already/);
  expect(await desk.run(['paste'])).toMatchObject({
    code: 0,
    stdout: 'old',
    stderr: expect.stringMatching(/warning: .*before the group's keys were changed/),
  });
  expect(await ok(desk.run(['history']))).toMatch(/laptop .*\(old keys\) old/);
  const listed = await desk.run(['devices', '-json']);
  expect(reports(listed.stdout)).toMatchObject([
    { event: 'device', name: 'desk', added: expect.stringMatching(/Z$/) },
  ]);
  expect(listed.stderr).toMatch(/desk is the only full device/);
  expect(fs.readFileSync(desk.file, 'utf8')).toBe(before);

  // It turns up again.
  await ok((await pair(desk, laptop, relay.address, { join: ['-force'] })).joined);
  expect(await ok(laptop.sh('echo back | pk copy && pk paste -item 2 -quiet'))).toBe('old');
});

test('a copied file is enough until the keys change, and its machine enrols by pairing once', async () => {
  const { relay, desk } = await group('phone');
  const [copy, late] = [relay.machine({ DeviceName: 'copy', Channel: 'own' }), relay.machine()];
  const before = fs.readFileSync(copy.file, 'utf8');
  expect(await ok(copy.sh('echo x | pk copy && pk'))).toBe('x\n');
  expect(await ok(copy.run(['status']))).toMatch(
    /warning +device +not enrolled.* desk \(.*\) founded the roster/,
  );
  await fails(copy.run(['rotate', '-yes']), /not one of the group's enrolled devices/);

  const friend = machine();
  const shared = await pair(copy, friend, relay.address);
  expect(await ok(shared.joined)).toMatch(/Nobody was enrolled/);
  expect(reports(await ok(shared.inviting.done))[1].notEnrolled).toMatch(/not enrolled itself/);
  expect(fs.readdirSync(friend.home)).not.toContain('.piknik.toml.device');

  expect(await ok((await pair(desk, copy, relay.address)).joined)).toMatch(
    /already.*\n.*is the device copy,/,
  );
  expect(fs.readFileSync(copy.file, 'utf8')).toBe(before);
  await fails(copy.run(['join', relay.address, '1-zoo-zoo-zoo']), /enrolled already.*-force/);
  await ok(desk.run(['rotate', '-yes']));
  expect(await ok(copy.sh('echo y | pk copy && pk'))).toBe('y\n');
  for (const action of ['copy', 'paste', 'invite'])
    await fails(late.run([action], 'x'), /keys were changed.*pk invite/);
  await ok((await pair(desk, late, relay.address)).joined);
  expect(await ok(late.run(['paste', '-channel', 'own']))).toBe('y\n');
});

test('a file with other keys is left alone, or with -force set aside', async () => {
  const { relay, desk } = await group();
  const other = machine();
  await ok(other.run(['init']));
  const before = fs.readFileSync(other.file, 'utf8');
  const { joined, inviting } = await pair(desk, other, relay.address);
  await fails(joined, /already exists.*-force/);
  expect(
    await ok(other.run(['join', relay.address, JSON.parse(inviting.read('stdout')).code, '-force'])),
  ).toMatch(/earlier file is now/);
  expect(fs.readFileSync(`${other.file}.old`, 'utf8')).toBe(before);
  await ok(other.run(['devices']));
});

test('names are unique: a host name gets a number, and a name that was asked for is refused', async () => {
  const { relay, desk } = await group('phone');
  const joiner = machine();
  const { joined, inviting } = await pair(desk, joiner, relay.address, { join: ['-name', 'phone'] });
  await fails(joined, /has a device named phone already/);
  expect((await inviting.done).code).toBe(1);
  expect(fs.existsSync(joiner.file)).toBe(false);
  await ok((await pair(desk, relay.machine({ DeviceName: 'phone' }), relay.address)).joined);
  expect(await desk.names()).toEqual(['desk', 'phone', 'phone-2']);
});

test('limited rights ask for a rotation first, and then bind', async () => {
  const { relay, desk } = await group();
  await fails(desk.run(['invite', '-allow', 'read']), /only once the shared Psk is retired.*pk rotate/);
  await fails(desk.run(['invite', '-allow', 'all']), /read, write or read-write/, 2);
  await ok(desk.run(['rotate'], 'y\n'));
  const frame = machine();
  await ok(
    (
      await pair(desk, frame, relay.address, {
        invite: ['-allow', 'read', '-only', 'photos', '-only', 'news'],
        join: ['-name', 'frame'],
      })
    ).joined,
  );
  for (const channel of ['photos', 'bank']) await desk.client().copy(channel, { channel });
  expect(await ok(frame.run(['paste']))).toBe('photos');
  expect(await ok(frame.run(['list']))).not.toContain('bank');
  await fails(frame.run(['paste', '-channel', 'bank']), /limited to other channels/);
  await fails(frame.run(['copy'], 'x'), /may only read/);
  expect(await ok(desk.run(['devices']))).toMatch(/frame .* read on photos, news /);

  expect(await ok(frame.run(['revoke', 'frame', '-yes']))).toMatch(/has left the group/);
  expect((await desk.run(['devices'])).stderr).toMatch(/frame has left, but still holds the newest keys/);
  await fails(frame.run(['paste']), /not one of its devices/);
});

test('a running watch and a running agent follow a revocation, even if they began before the roster', async () => {
  const relay = await lastingRelay();
  const desk = asDevice(relay.machine({ DeviceName: 'desk' }));
  const watch = desk.start(['watch', '-json', '-exec', 'echo "$PK_DEVICE $PK_DEVICE_SIGNED $(cat)"']);
  const agent = desk.start(['sync', '-json', '-clipper', desk.path('in.sock')]);
  await agent.until('stdout', /ready/);
  await watch.until('stderr', /watching/);
  await desk.invite('laptop');
  const phone = await desk.invite('phone');
  await phone.client().copy('one');
  await watch.until('stdout', /^phone 1 one\n$/);
  await phone.client().revoke('laptop');

  connect(desk.path('in.sock')).end('two');
  await watch.until('stdout', /\ndesk 1 two\n$/);
  expect(await phone.paste()).toBe('two');
});

test('a grant after a change of keys lets a plain client in, on the default channel, until the next change', async () => {
  const { relay, desk } = await group();
  await desk.client().copy('from before', { keep: 5 });
  await desk.client().rotate();
  const granted = JSON.parse(await ok(desk.run(['grant', 'old', '-json'])));
  await relay.reload(relaySettings({ ...keys, ...parseConfig(granted.relay) }).access);
  const old = machine();
  fs.writeFileSync(old.file, granted.device, { mode: 0o600 });
  expect(granted.device).not.toContain(KEYS.EncryptSk);

  await fails(old.run(['paste']), /before this key was granted/);
  await ok(old.run(['copy'], 'hello'));
  expect(await ok(desk.run(['history']))).toMatch(/old \(unsigned\) .* hello/);
  await desk.client().copy('and back');
  expect(await ok(old.run(['paste']))).toBe('and back');
  expect(await old.run(['history'])).toMatchObject({
    stdout: expect.not.stringContaining('before'),
    stderr: '',
  });
  await ok(old.run(['status']));
  await fails(old.run(['copy', '-channel', 'work'], 'x'), /named channels are for enrolled devices/);
  await fails(old.run(['invite']), /only an enrolled device/);
  await desk.client().rotate();
  await fails(old.run(['paste']), /keys were changed/);
});

test('an access entry can be limited to channels', async () => {
  const { relay, desk } = await group();
  const granted = JSON.parse(await ok(desk.run(['grant', 'ci', '-only', 'builds', '-json'])));
  expect(granted.relay).not.toContain('builds');
  await relay.reload(relaySettings({ ...keys, ...parseConfig(granted.relay) }).access);
  const ci = machine();
  fs.writeFileSync(ci.file, granted.device, { mode: 0o600 });
  expect(await ok(ci.sh('echo built | pk copy && pk'))).toBe('built\n');
  for (const channel of ['', 'other'])
    await fails(ci.run(['copy', '-channel', channel], 'x'), /limited to other channels/);
  expect(() =>
    relaySettings({ ...keys, access: [{ ...parseConfig(granted.relay).access[0], channels: ['builds'] }] }),
  ).toThrow(/Channels holds ids/);
});

test('the keys do not change on a store in memory, nor is a device made from a piped configuration', async () => {
  const { desk, relay } = await groupOn(await testRelay(), 'laptop');
  for (const words of [['revoke', 'laptop'], ['rotate']])
    await fails(desk.run([...words, '-yes']), /store is in memory.*DataDir/);
  const user = (await lastingRelay()).machine();
  await fails(user.sh('pk rotate -yes -config /dev/stdin < .piknik.toml'), /no place for a device key/);
  await relay.client().copy('still works');
});

test('a damaged device file is named, and one of another group is passed over', async () => {
  const { desk } = await group('laptop');
  const record = fs.readFileSync(desk.deviceFile, 'utf8');
  fs.writeFileSync(desk.deviceFile, record.slice(0, 200));
  expect(await fails(desk.run(['paste']), /\.device is damaged/)).not.toMatch(/[\da-f]{32}/);
  fs.writeFileSync(desk.deviceFile, record.replace('"version":1', '"version":2'));
  await fails(desk.run(['paste']), /newer pk/);
  fs.writeFileSync(desk.deviceFile, record.slice(0, -100));
  expect(await desk.names()).toEqual(['desk', 'laptop']);
  fs.writeFileSync(desk.deviceFile, record.replace(KEYS.SignPk, 'ab'.repeat(32)));
  expect(await ok(desk.sh('echo x | pk copy && pk'))).toBe('x\n');
});

test('status warns of a device file that others can read', async () => {
  const { desk } = await group('laptop');
  expect(await ok(desk.run(['status']))).not.toContain('warning');
  fs.chmodSync(desk.deviceFile, 0o640);
  expect(await ok(desk.run(['status']))).toMatch(/warning +keys .*\.device: other users can read/);
});
