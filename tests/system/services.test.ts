// `pk service -install` under a real systemd.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { bootedServer } from '../support/booted.js';
import { cable, namespace } from '../support/network.js';
import { DIRECTORY, pebble } from '../support/pebble.js';
import { fails, KEYS, machine, ok, ROOT, toml } from '../support/sandbox.js';

const UNIT = '/etc/systemd/system/pk.service';
const RELAY_KEYS = toml({ Psk: KEYS.Psk, SignPk: KEYS.SignPk, Listen: '127.0.0.1:8075' });
const TRACES =
  'find /etc/pk.toml /etc/systemd/system /var/lib/pk -path "*pk*" 2>/dev/null; getent passwd pk-relay; systemctl list-units --all --no-legend "pk*"';

test('docs/internet-relay.md leads to a blind relay with HTTPS, which starts at boot', async () => {
  const [there, here] = [namespace(), namespace()];
  cable([there, 'eth0', '192.168.7.1/24'], [here, 'eth0', '192.168.7.2/24']);
  const authority = await pebble(there);
  const server = await bootedServer(there, authority.trusted);
  const withHosts = ['unshare', '-m', 'sh', '-c', 'mount --bind hosts /etc/hosts && exec "$@"', 'sh'];
  const laptop = machine(undefined, {
    prefix: [...here.prefix, ...withHosts],
    env: { NODE_EXTRA_CA_CERTS: authority.trusted },
  });
  fs.writeFileSync(laptop.path('hosts'), '192.168.7.1 relay.example.org\n');
  // It stands in for ssh, and names the test's authority on the way.
  const ssh = `#!/bin/sh\nshift\n{ cat; echo 'AcmeDirectory = "${DIRECTORY}"'; } | ${server.enter()} "$@"\n`;
  fs.writeFileSync(laptop.path('.bin', 'ssh'), ssh, { mode: 0o755 });

  const [, block] = /```sh\n(.*?)```/s.exec(
    fs.readFileSync(path.join(ROOT, 'docs/internet-relay.md'), 'utf8'),
  );
  const [copying, ...others] = block.trim().split('\n');
  // This server has pk already.
  expect([copying, others.length]).toEqual([expect.stringMatching(/root@relay\.example\.org/), 3]);
  expect(await ok(laptop.sh(`set -e\n${others.join('\n')}`))).toMatch(
    /running as pk-relay, and starts at boot.*accepts the terms of.*has its certificate.*^ok +certificate expires/ms,
  );
  expect(await ok(server.sh('stat -c "%U %a" /etc/pk.toml /var/lib/pk; grep -c Sk /etc/pk.toml; true'))).toBe(
    'pk-relay 600\npk-relay 700\n0\n',
  );
  await ok(laptop.run(['copy'], 'kept'));

  await server.reboot();
  await expect.poll(async () => (await laptop.run(['paste'])).stdout).toBe('kept');
  expect(authority.count('Added order')).toBe(1);
  expect(await ok(server.sh('stat -c %U /proc/$(systemctl show --value -p MainPID pk)'))).toBe('pk-relay\n');
  await ok(server.sh('systemctl reload pk'));
  await expect.poll(async () => (await server.sh('journalctl -u pk')).stdout).toMatch(/reloaded 1 key/);

  expect(await ok(server.sh('pk service server -uninstall'))).toMatch(/Keys and clips stay/);
  expect(await ok(server.sh('find /etc/systemd/system -name "pk*"; ss -Hltn sport = :443'))).toBe('');
  await ok(server.sh('pk service server -install -domain relay.example.org'));
  expect([await ok(laptop.run(['paste'])), authority.count('Added order')]).toEqual(['kept', 1]);
});

test('a failure leaves nothing behind, or the earlier service running, and others’ units are left alone', async () => {
  const server = await bootedServer(namespace());
  const install = (more = '', input?) => server.sh(`pk service server -install ${more}`, input);
  const before = await ok(server.sh(TRACES));
  await fails(install('-config -', ''), /no keys came/);
  await fails(install('-config -', 'Psk = "00"'), /Nothing was changed/);
  const unsound = `${RELAY_KEYS}HttpListen = "127.0.0.1:443"\nTlsCert = "/none"\nTlsKey = "/none"\n`;
  await fails(install('-config -', unsound), /ended as it started.*cannot use TlsCert.*Nothing was changed/);
  expect(await ok(server.sh(TRACES))).toBe(before);

  await ok(install('-config - -http 127.0.0.1:80', RELAY_KEYS));
  const unit = await ok(server.sh(`cat ${UNIT}`));
  await fails(install('-config -', `${RELAY_KEYS}MaxAge = 1`), /its keys are left alone/);
  await fails(install('-http 192.0.2.1:80'), /no such address.*Nothing was changed/);
  await fails(install('-datadir /etc/hostname'), /ended as it started.*Nothing was changed/);
  expect(await ok(server.sh(`systemctl -q is-enabled pk && cat ${UNIT}`))).toBe(unit);
  await expect.poll(async () => (await server.sh('curl -fsS 127.0.0.1')).stdout).toMatch(/<html/);

  await ok(server.sh(`sed -i s/RestartSec=2/RestartSec=9/ ${UNIT}`));
  for (const flag of ['-install', '-uninstall'])
    await fails(server.sh(`pk service server ${flag}`), /not written by pk, or has been edited/);
  await ok(
    server.sh(`systemctl is-active pk && mv ${UNIT} /usr/lib/systemd/system && systemctl daemon-reload`),
  );
  await fails(install(), /a service pk already, in \S*\/lib\/systemd/);
});

test('a user’s relay starts at boot, and with sudo keeps its user and its clips', async () => {
  const server = await bootedServer(namespace());
  const ann = await server.user('ann');
  await ok(ann('pk init -listen 127.0.0.1:8075'));
  await fails(ann('pk service server -install -http 127.0.0.1:443'), /permission denied/);
  await ok(server.sh('loginctl enable-linger ann'));
  expect(await ok(ann('pk service server -install && echo kept | pk copy'))).toMatch(
    /running, and starts at boot/,
  );
  await server.reboot();
  await expect.poll(async () => (await ann('pk paste')).stdout).toBe('kept\n');

  await fails(ann('pk service sync -install'), /ended as it started.*Nothing was changed/);
  await ok(ann('systemd-run --user Xvfb :7 -nolisten tcp && systemctl --user set-environment DISPLAY=:7'));
  await expect.poll(async () => (await ann('test -S /tmp/.X11-unix/X7')).code).toBe(0);
  await ok(
    ann('pk service sync -install -channel "100% $HOME" && echo synced | pk copy -channel "100% $HOME"'),
  );
  await expect
    .poll(async () => (await ann('xclip -display :7 -o -selection clipboard')).stdout)
    .toBe('synced\n');
  await ok(ann('pk service sync -uninstall && pk service server -uninstall'));
  expect(await ok(ann('find .config -name "pk*"'))).toBe('');

  expect(await ok(server.sh('SUDO_USER=ann pk service server -install -http 127.0.0.1:443'))).toMatch(
    /running as ann/,
  );
  expect(await ok(ann('pk paste -connect http://127.0.0.1:443'))).toBe('kept\n');
  await fails(ann('pk service server -uninstall'), /Run this with sudo/);
});
