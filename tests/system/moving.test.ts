// The relay of `pk invite` under a real systemd, and its move to a server by the guide's own commands.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { bootedServer } from '../support/booted.js';
import { lan, pair } from '../support/lan.js';
import { blocks } from '../support/manual.js';
import { DIRECTORY, pebble } from '../support/pebble.js';
import { ok } from '../support/sandbox.js';

test('docs/moving-the-relay.md keeps the devices, their keys and their history', async () => {
  const network = lan();
  const [desk, laptop] = [await network.host('desk', 20), await network.host('laptop', 21)];
  const { space } = await network.host('server', 80);
  const authority = await pebble(space);
  const server = await bootedServer(space, authority.trusted);
  await pair(desk, laptop);
  await ok(desk.sh('echo one | pk copy && pk rotate -yes && echo two | pk copy'));
  const devices = async (listing) => (await ok(listing)).match(/[\da-f]{4}(?:-[\da-f]{4}){4}/g);
  const before = await devices(laptop.run(['devices']));
  expect(before).toHaveLength(2);

  // It stands in for ssh, and names the test's authority on the way.
  const ssh = `#!/bin/sh\nshift\n{ cat; [ "$1" != pk ] || echo 'AcmeDirectory = "${DIRECTORY}"'; } | ${server.enter()} sh -c "$*"\n`;
  fs.writeFileSync(desk.path('.bin', 'ssh'), ssh, { mode: 0o755 });
  const withName = (user, lines) => {
    fs.writeFileSync(user.path('hosts'), '192.168.1.80 relay.example.org\n');
    const shell = ['unshare', '-m', 'sh', '-ec', `mount --bind hosts /etc/hosts\n${lines}`];
    return user.startCommand(shell, { env: { NODE_EXTRA_CA_CERTS: authority.trusted } }).done;
  };
  const [move, tell, ...others] = blocks('docs/moving-the-relay.md').map(({ text }) => text);
  expect(others).toEqual([]);
  expect(await ok(withName(desk, move))).toMatch(
    /Stopped the relay.*running as pk-relay.*has its certificate/s,
  );
  for (const user of [desk, laptop]) {
    expect(await ok(withName(user, tell))).toMatch(/connection +wss:\/\/relay\.example\.org/);
    expect(await ok(withName(user, 'pk paste; pk paste -item 2'))).toBe('two\none\n');
    expect(await devices(withName(user, 'pk devices'))).toEqual(before);
    expect(fs.statSync(user.file).mode & 0o777).toBe(0o600);
  }
  await ok(withName(laptop, 'echo three | pk copy'));
  expect(await ok(withName(desk, 'pk paste'))).toBe('three\n');
});

test('under systemd, pk invite makes the user’s service, which is found after a reboot at a new address', async () => {
  const network = lan();
  const [desk, laptop] = [await network.host('desk', 20), await network.host('laptop', 21)];
  const system = await bootedServer(desk.space);
  const ann = await system.user('ann');
  const inviter = ann('pk invite -yes >invitation');
  const shown = async () => (await ann('cat invitation')).stdout;
  await expect.poll(shown).toMatch(/ten minutes/);
  expect(await shown()).toMatch(
    /It runs as a service, and starts at boot\.\nTo stop it: pk service server -uninstall/,
  );
  await ok(laptop.sh(/pk join \d+-\S+/.exec(await shown())[0]));
  await ok(inviter);
  await ok(ann('echo kept | pk copy'));

  // A second group's relay leaves that service alone.
  const unit = await ok(ann('cat .config/systemd/user/pk.service'));
  const second = ann('pk invite -yes -config work.toml >invitation');
  await expect.poll(shown).toMatch(/in the background.*ten minutes/s);
  await ok(laptop.sh(`${/pk join \d+-\S+/.exec(await shown())[0]} -config work.toml`));
  await ok(second);
  await ok(ann(/To stop it: (.*)/.exec(await shown())[1]));
  expect(await ok(ann('cat .config/systemd/user/pk.service'))).toBe(unit);

  desk.moveTo(30);
  await system.reboot();
  await expect.poll(async () => (await laptop.run(['paste'])).stdout).toBe('kept\n');
});
