// `pk server -domain` against a real ACME authority.
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { namespace } from '../support/network.js';
import { DIRECTORY, pebble } from '../support/pebble.js';
import { fails, machine, ok, PK } from '../support/sandbox.js';

async function world(config = {}, options = {}) {
  const network = namespace();
  const authority = await pebble(network, options);
  const settings = {
    Listen: '127.0.0.1:8075',
    Connect: '127.0.0.1:8075',
    HttpListen: '127.0.0.1:443',
    MetricsListen: '127.0.0.1:9075',
    DataDir: 'data',
    AcmeDirectory: DIRECTORY,
    ...config,
  };
  const host = machine(settings, {
    prefix: network.prefix,
    env: { NODE_EXTRA_CA_CERTS: authority.trusted },
  });
  const served = async (port = 443) =>
    new X509Certificate(await ok(host.sh(`openssl s_client -connect 127.0.0.1:${port}`)));
  return { authority, host, served, settings, serve: () => host.serve(['-domain', 'Relay.Test.']) };
}

test('a certificate comes by port 443 alone, is kept privately, and is not asked for again', async () => {
  const { authority, host, served, serve } = await world({ AcmeEmail: 'owner@relay.test' });
  const relay = await serve();
  await relay.until(
    'stderr',
    /accepts the terms of 127.0.0.1:14000, at data:.*\n.*got a certificate for relay.test/,
  );
  const curl = `curl -fsS --cacert ${authority.trusted} --resolve relay.test:443:127.0.0.1`;
  expect(await ok(host.sh(`${curl} https://relay.test/`))).toMatch(/<html/);
  const { validTo, serialNumber } = await served();
  const expires = new Date(validTo);
  expect(await ok(host.run(['status']))).toContain(
    `ok       certificate expires on ${expires.toISOString().slice(0, 10)}, in 89 days\n`,
  );
  expect(await ok(host.sh('curl -fsS 127.0.0.1:9075/metrics'))).toMatch(
    new RegExp(
      `^pk_certificate_expiry_timestamp_seconds ${expires / 1000}$.*^pk_certificate_overdue 0$`,
      'ms',
    ),
  );
  expect(await ok(host.sh('echo x | pk send'))).toMatch(/^https:\/\/relay\.test\/\w+#/);
  await host
    .start(['invite'])
    .until('stdout', /^ {2}pk join https:\/\/relay\.test\/ \S+$.*open https:\/\/relay\.test\/#/ms);
  expect(await ok(host.sh('stat -c %a data data/records data/records/acme-*'))).toBe('700\n700\n600\n600\n');

  expect((await relay.kill('SIGTERM')).code).toBe(0);
  expect((await serve()).read('stderr')).toMatch(/serving the certificate for relay.test/);
  expect([(await served()).serialNumber, authority.count('Added order')]).toEqual([serialNumber, 1]);
});

test('it is renewed under a running watcher, and the old one is served while renewal fails', async () => {
  const { authority, host, served, serve } = await world({}, { seconds: 15 });
  const relay = await serve();
  await relay.until('stderr', /got a certificate/);
  const first = await served();
  const watcher = host.start(['watch', '-json']);
  await relay.until('stderr', /got a certificate.*got a certificate/s);
  await authority.leadNamesTo('127.0.0.2');
  const second = await served();
  expect(second.publicKey.equals(first.publicKey)).toBe(false);

  await relay.until('stderr', /cannot get .* port 443 is open\. The authority says: .* is served meanwhile/);
  expect((await served()).serialNumber).toBe(second.serialNumber);
  expect(await ok(host.run(['status']))).toMatch(/^warning +certificate .*See the relay's log$/m);
  expect(watcher.read('stderr')).toMatch(/^\{"event":"watching".*\n$/);
  expect(authority.count('There are now 2 accounts')).toBe(0);
});

test('restarts do not bring the next try nearer, a reload does, and that one goes by port 80', async () => {
  const { authority, host, served, serve } = await world({ HttpListen: '127.0.0.1:8443' });
  let relay = await serve();
  await relay.until('stderr', /cannot get .* HTTPS does not work until then/);
  const [failure] = /cannot get .*/.exec(relay.read('stderr'));
  expect(await ok(host.run(['status']))).toMatch(/^warning +certificate none yet/m);
  await fails(host.run(['paste', '-connect', 'https://127.0.0.1:8443']), /until it has its certificate/);
  for (let restarts = 0; restarts < 2; restarts++) {
    await relay.kill();
    expect((relay = await serve()).read('stderr')).toContain(failure);
  }
  relay.child.kill('SIGHUP');
  await relay.until('stderr', /got a certificate/);
  expect([(await served(8443)).subjectAltName, authority.count('Added order')]).toEqual([
    'DNS:relay.test',
    2,
  ]);
  expect(await ok(host.sh('ss -Hltn sport = :80'))).toBe('');
  expect(await ok(host.sh('echo x | pk send'))).toMatch(/^https:\/\/relay\.test:8443\//);
});

test('a clock that makes every new certificate due does not cause a flood of orders', async () => {
  const { authority, host, served } = await world({ Domain: 'relay.test' });
  fs.writeFileSync(host.path('ahead.cjs'), 'const { now } = Date; Date.now = () => now() + 100 * 864e5;');
  const relay = host.start(['server'], { env: { NODE_OPTIONS: '--require ./ahead.cjs' } });
  await relay.until('stderr', /due for renewal already.*The next try is at/);
  expect([(await served()).subjectAltName, authority.count('Added order')]).toEqual(['DNS:relay.test', 1]);
});

test('each name has a certificate of its own, even one too long for a subject', async () => {
  const { authority, host, served, serve } = await world();
  const long = `${'a'.repeat(63)}.bücher.test`;
  for (const start of [serve, () => host.serve(['-domain', long])]) {
    const relay = await start();
    await relay.until('stderr', /got a certificate/);
    expect(
      (await served()).checkHost(/got a certificate for (\S+),/.exec(relay.read('stderr'))[1]),
    ).toBeTruthy();
    await relay.kill();
  }
  expect((await serve()).read('stderr')).toMatch(/serving the certificate for relay.test/);
  expect([authority.count('Added order'), fs.readdirSync(host.path('data/records')).length]).toEqual([2, 3]);
});

test('port 443 in use, or not allowed, is explained', async () => {
  const { prefix } = namespace();
  const config = { Listen: '127.0.0.1:0', DataDir: 'data' };
  const args = ['server', '-domain', 'relay.test'];
  const program = ['setpriv', '--bounding-set=-net_bind_service', ...PK];
  await fails(
    machine(config, { prefix, program }).run(args),
    /:443: permission denied.*pk service server -install/,
  );
  await machine({ HttpListen: '127.0.0.1:443' }, { prefix }).serve();
  await fails(machine(config, { prefix }).run(args), /:443: .*in use.*-http in place of -domain/);
});
