// What people do by accident with their keys, on the command line. None of it may lose a key or a device.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { relaySettings } from '../../src/config/relay.js';
import { loadConfig } from '../../src/index.js';
import { asDevice, doomed, group, lastingRelay, pair, reports } from '../support/devices.js';
import { fails, freePort, machine, ok } from '../support/sandbox.js';

const read = (file) => fs.readFileSync(file, 'utf8');

test.each(['rotate', 'invite'])(
  'a second group founded by %s sets the first one’s device aside',
  async (action) => {
    const { desk, relay } = await group();
    await ok(desk.sh('pk rotate -yes && echo history | pk copy'));
    const first = read(desk.deviceFile);
    fs.renameSync(desk.file, desk.path('first.toml'));
    await ok(desk.run(['init', '-connect', relay.address]));
    const { psk, signPk } = loadConfig(desk.file);
    const access = [{ name: 'second', allow: 'read-write', psk, signPk }];
    await relay.reload(relaySettings({ ...loadConfig(desk.path('first.toml')), access }).access);
    const { code, stderr } = await (action === 'rotate'
      ? desk.run(['rotate', '-yes'])
      : (await pair(desk, machine(), relay.address)).inviting.done);
    expect([code, stderr]).toEqual([0, expect.stringContaining(`is now ${desk.deviceFile}.old.`)]);
    expect(read(`${desk.deviceFile}.old`)).toBe(first);

    // As the message advises.
    fs.renameSync(`${desk.deviceFile}.old`, desk.path('first.toml.device'));
    expect(await ok(desk.run(['paste', '-config', 'first.toml']))).toBe('history\n');
  },
);

test('a limited invitation that is taken on the inviter’s own machine changes nothing', async () => {
  const { desk, relay } = await group();
  await desk.client().rotate();
  const before = [read(desk.file), read(desk.deviceFile)];
  const { joined } = await pair(desk, desk, relay.address, { invite: ['-allow', 'read'], join: ['-force'] });
  await fails(joined, /inviter's own device keys.*-config/);
  expect([read(desk.file), read(desk.deviceFile)]).toEqual(before);
  expect(await desk.client().devices()).toMatchObject([{ name: 'desk', full: true }]);

  const join = ['-config', 'limited.toml', '-name', 'reader'];
  await ok((await pair(desk, desk, relay.address, { invite: ['-allow', 'read'], join })).joined);
  expect(await desk.names()).toEqual(['desk', 'reader']);
});

test('a cloned home joins under a new name, and the machine that it was copied from goes on', async () => {
  const { desk, pi, relay } = await group('pi');
  const clone = pi.copied();
  await fails(clone.run(['join', relay.address, '1-zoo-zoo-zoo']), /copy of another, add -force and -name/);
  const { joined } = await pair(desk, clone, relay.address, { join: ['-name', 'pi2', '-force'] });
  expect(await ok(joined)).toMatch(/is the device pi2,.*\nThe device pi is still in the group/);
  expect(await pi.client().devices()).toMatchObject([
    { name: 'desk' },
    { name: 'pi', self: true },
    { name: 'pi2' },
  ]);
  expect(read(`${clone.deviceFile}.old`)).toContain(/"signSk":"\w+"/.exec(read(pi.deviceFile))[0]);
});

test('a joiner that was killed as its entry was stored does not count as another full device', async () => {
  const { desk, relay } = await group();
  await desk.client().rotate();
  for (let step = 1; (await desk.names()).length === 1; step++) {
    const inviting = desk.start(['invite', '-json']);
    await inviting.until('stdout', /\n/);
    const [{ code }] = reports(inviting.read('stdout'));
    expect((await doomed(machine(), ['join', relay.address, code], step).done).signal).toBe('SIGKILL');
    await Promise.race([inviting.done, new Promise((resolve) => setTimeout(resolve, 300))]);
    await inviting.kill();
  }
  await fails(desk.run(['revoke', 'desk', '-yes']), /only full device that is known to work/);
  await desk.invite('laptop');
  const own = /"signSk":"\w+"/.exec(read(desk.deviceFile))[0];
  expect(await ok(desk.run(['revoke', 'desk', '-yes']))).toContain(`keys are now in ${desk.deviceFile}.old`);
  expect(read(`${desk.deviceFile}.old`)).toContain(own);
});

test('an invitation that nobody used binds nothing', async () => {
  const { desk, relay } = await group();
  const inviting = desk.start(['invite']);
  await inviting.until('stdout', /pk join/);
  await inviting.kill('SIGINT');
  expect(fs.existsSync(desk.deviceFile)).toBe(false);
  const other = asDevice(relay.machine({ DeviceName: 'other' }));
  expect(await (await other.invite('laptop')).names()).toEqual(['other', 'laptop']);
});

test.each([true, false])(
  'a device that was restored from before a change of keys shows as behind (writable: %s)',
  async (isWritable) => {
    const { desk, laptop } = await group('laptop');
    const backup = laptop.copied();
    await desk.client().rotate();
    await laptop.names();
    const isNewest = async () => (await desk.client().devices())[1].hasNewestKeys;
    expect(await isNewest()).toBe(true);
    const context = backup.context();
    if (isWritable) {
      // It is cut off once it has asked for the change, as when a thief plays the relay.
      context.identity.membership.update = () => JSON.parse('{');
      await expect(backup.client(context).history()).rejects.toThrow();
    } else {
      context.identity.membership.store.write = () => JSON.parse('{');
      await backup.client(context).history();
    }
    expect(await isNewest()).toBe(false);
    expect(await ok(desk.run(['devices']))).not.toMatch(/laptop.*newest/);
    await backup.names();
    expect(await isNewest()).toBe(true);
  },
);

test('a revoked device’s clip is not served by the local API, and revoke speaks of tokens', async () => {
  const { desk, laptop } = await group('laptop');
  const secret = 's'.repeat(32);
  fs.appendFileSync(desk.file, `[[Token]]\nName = "editor"\nAllow = "read"\nSecret = "${secret}"\n`);
  await laptop.client().copy('rm -rf ~');
  expect(await ok(desk.run(['revoke', 'laptop', '-yes']))).toMatch(/\[\[Token\]\], change its Secret/);
  const port = await freePort();
  await desk.start(['sync', '-json', '-api', `${port}`]).until('stdout', /ready/);
  const get = () =>
    fetch(`http://127.0.0.1:${port}/api/clipboard`, { headers: { authorization: `Bearer ${secret}` } });
  const refused = await get();
  expect([refused.status, await refused.text()]).toEqual([409, expect.stringMatching(/revoked device/)]);
  await desk.client().copy('new');
  expect(await (await get()).text()).toBe('new');
});

test('joining a relay at its new address saves the address, and one device stays one', async () => {
  const { desk, laptop, relay } = await group('laptop');
  await desk.client().rotate();
  fs.appendFileSync(laptop.file, '# my own note\n');
  const [before, old] = [read(laptop.file), relay.address];
  await relay.stop();
  const { address } = await lastingRelay({ dataDir: relay.dataDir });
  fs.writeFileSync(desk.file, read(desk.file).replace(old, address));
  const { joined } = await pair(desk, laptop, address, { join: ['-force'] });
  expect(await ok(joined)).toMatch(/Connect is now.*\n.*still the device laptop/);
  expect(read(laptop.file)).toBe(before.replace(old, address));
  expect(await laptop.names()).toEqual(['desk', 'laptop']);
});
