// The recovery sheet and the post-quantum keys, by the built command.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { recoveryKeysOf, decodeSheet } from '../../protocol/sealing/sheet.js';
import { failureOf, hex } from '../support/bytes.js';
import { asDevice, group, lastingRelay, recovered, reports } from '../support/devices.js';
import { testRelay } from '../support/relay.js';
import { fails, freePort, KEYS, machine, ok } from '../support/sandbox.js';

const finding = async (user, name) =>
  reports(await ok(user.run(['status', '-json']))).find(({ check }) => check === name);

const textUnder = (folder) =>
  fs
    .readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => fs.readFileSync(`${parentPath}/${name}`, 'latin1'))
    .join();

test('with the only laptop stolen and the relay moved, the sheet gives back the history, and revokes it', async () => {
  const relay = await lastingRelay();
  const laptop = asDevice(relay.machine({ DeviceName: 'laptop', Channel: 'work' }));
  await ok(laptop.run(['copy', '-keep', '9'], 'the only copy'));
  await fails(laptop.run(['recovery']), /nobody could be asked.*-yes/);
  expect(fs.existsSync(laptop.deviceFile)).toBe(false);
  const sheet = await ok(laptop.run(['recovery', '-yes']));
  expect(sheet).toMatch(/^pk recovery sheet\n\nThis sheet is everything.*\nEND PK SHEET\n$/s);
  expect(await ok(laptop.run(['devices']))).toMatch(/^recovery +\S+ +recovery key .* by laptop +- +-$/m);
  await ok(laptop.run(['rotate', '-yes']));
  await relay.restart(undefined, { listen: `127.0.0.1:${await freePort()}` });

  const fresh = machine();
  await fails(fresh.run(['join', '-recovery'], sheet), /cannot reach.*`pk join -recovery ADDR`/);
  const smudged = sheet.replace(/(?<=BEGIN PK SHEET\n.{7})./, 'U').toLowerCase();
  const joining = fresh.run(['join', '-recovery', relay.address, '-name', 'new'], smudged);
  expect(await ok(joining)).toContain('This machine is the device new');
  expect((await joining).stderr).toContain('one character is wrong, in group 2 of line 1');
  expect(await ok(fresh.run(['paste']))).toBe('the only copy');
  expect(await ok(fresh.run(['revoke', 'laptop', '-yes']))).toMatch(
    /Staying:\n.* recovery \(a recovery key\)\n.* new\n/,
  );
  await fails(laptop.run(['paste', '-connect', relay.address]), /revoked by new/);
  expect([await finding(fresh, 'recovery'), await finding(fresh, 'quantum')]).toMatchObject([
    { result: 'ok', message: expect.stringMatching(/^1 recovery key: recovery \(\S+\), made by laptop on/) },
    { result: 'ok', message: expect.stringContaining('never travelled') },
  ]);

  const { seed } = decodeSheet(sheet).sheet;
  for (const secret of [seed, ...Object.values(recoveryKeysOf(seed))])
    expect([laptop.home, fresh.home, relay.dataDir].map(textUnder).join()).not.toContain(hex(secret));

  const { stderr } = await fresh.run(['revoke', 'recovery', '-yes']);
  expect(stderr).toMatch(/sheet of recovery no longer works.*one full device and no recovery key/s);
  expect(await finding(fresh, 'recovery')).toMatchObject({ result: 'warning' });
  await fails(machine().run(['join', '-recovery', relay.address], sheet), /the sheet's key was revoked by/);
});

test('a file in the way is left alone, or set aside with its device, and a name in use is refused', async () => {
  const { desk, phone } = await group('phone');
  const { sheet } = await desk.library().recovery();
  const before = [phone.file, phone.deviceFile].map((file) => fs.readFileSync(file, 'utf8'));
  await fails(phone.run(['join', '-recovery'], sheet), /already exists.*-force/);
  await fails(phone.run(['join', '-recovery', '-force', '-name', 'desk'], sheet), /named desk already/);
  await fails(phone.run(['join', '-recovery', '-force'], 'x'.repeat(70_000)), /over 64 KiB/);
  await ok(phone.run(['join', '-recovery', '-force', '-name', 'again'], sheet));
  expect(['.old', '.old.device'].map((ending) => fs.readFileSync(phone.file + ending, 'utf8'))).toEqual(
    before,
  );
  expect(await phone.names()).toEqual(['desk', 'phone', 'recovery', 'again']);
});

test('a relay with a new key needs -trust', async () => {
  const { desk, relay } = await group('phone');
  const { sheet } = await desk.library().recovery();
  await relay.restart(() =>
    [relay.spareKeyFile, `${relay.dataDir}/records/relay-key.json`].forEach((file) => fs.rmSync(file)),
  );
  const fresh = machine();
  await fails(fresh.run(['join', '-recovery'], sheet), /has not proved.*add `-trust FINGERPRINT`/);
  await fails(fresh.run(['join', '-recovery', '-trust', '0000'], sheet), /another fingerprint/);
  const [trust] = /[\da-f-]{24}/.exec(relay.log.find(({ event }) => event === 'key').message);
  await ok(fresh.run(['join', '-recovery', '-trust', trust], sheet));
  await ok(fresh.run(['copy'], 'works'));
});

test('no sheet is made where it could not work, and none lets the last real device leave', async () => {
  const onMemory = asDevice((await testRelay()).machine());
  await fails(onMemory.run(['recovery', '-yes']), /in memory.*DataDir/);
  const { desk, relay } = await group();
  const { sheet } = await desk.library().recovery();
  await fails(relay.machine().run(['recovery', '-yes']), /not one of the group's enrolled devices/);
  await (await recovered(sheet, { name: 'once' })).client().revoke('once');
  expect((await failureOf(desk.client().revoke('desk'))).message).toContain('the only full device');
  await desk.client().rotate();
  await fails((await desk.invite('reader', { allow: 'read' })).run(['recovery', '-yes']), /limited device/);
});

test('a relay that loses its store gets the capsules back with the roster, for the devices that are behind', async () => {
  const { desk, phone, relay } = await group('phone');
  await desk.client().rotate();
  await relay.restart(() => fs.rmSync(relay.dataDir, { recursive: true }));
  await desk.client().copy('afterwards');
  expect(await phone.paste()).toBe('afterwards');
});

test('a device whose capsule is lost sends nothing under older keys, and catches up once another gives it back', async () => {
  const { desk, phone, relay } = await group('phone');
  await desk.client().rotate();
  const file = `${relay.dataDir}/records/capsules.${KEYS.SignPk}.${desk.record().epochs[0].signPk}.json`;
  await relay.restart(() => fs.rmSync(file));
  expect(await failureOf(phone.client().copy('x'))).toMatchObject({
    code: 'wrong-key',
    advice: expect.stringContaining('pk rotate'),
  });
  await desk.client().list();
  await phone.client().copy('now');
  expect(await desk.paste()).toBe('now');
});
