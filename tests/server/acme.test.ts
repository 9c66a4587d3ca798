// What needs no real authority. tests/system/acme.test.ts has the rest.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import https from 'node:https';
import path from 'node:path';
import tls from 'node:tls';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { chooseProtocol } from '../../server/acme/challenges.js';
import { backOff, Renewal, renewalPart } from '../../server/acme/renewal.js';
import { certificateId } from '../../server/acme/renewal-window.js';
import { parseState, stateKey } from '../../server/acme/state.js';
import { retryAfter } from '../../server/acme/transport.js';
import { LocalRecords } from '../../server/store/local-records.js';
import { acmeSettings } from '../../src/config/acme.js';
import { domainName } from '../../src/config/values.js';
import { portOf, testRelay } from '../support/relay.js';
import { fails, machine, ok, ROOT, temporaryFolder } from '../support/sandbox.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];
const FIXTURE = path.join(ROOT, 'tests/fixtures/acme-v1');
const stateFile = (folder) =>
  path.join(
    folder,
    'records',
    fs.readdirSync(path.join(folder, 'records')).find((name) => /certificate/.test(name)),
  );
const stateIn = (folder) => JSON.parse(fs.readFileSync(stateFile(folder), 'utf8'));
const { pair, tries } = stateIn(FIXTURE);
const leaf = new X509Certificate(pair.cert);

function stored(changes = {}) {
  const folder = temporaryFolder();
  fs.cpSync(FIXTURE, folder, { recursive: true });
  fs.writeFileSync(stateFile(folder), JSON.stringify({ ...stateIn(folder), ...changes }));
  return folder;
}

const relayAt = (time, dataDir, more = {}) =>
  testRelay({
    domain: 'relay.test',
    httpListen: '127.0.0.1:0',
    dataDir,
    settings: { now: () => time },
    ...more,
  });

async function handshake({ httpAddress }, ALPNProtocols = ['h2', 'http/1.1']) {
  const options = { host: '127.0.0.1', servername: 'relay.test', ca: pair.cert, ALPNProtocols };
  const socket = tls.connect({ ...options, port: portOf(httpAddress) });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'secureConnect');
  return socket.alpnProtocol;
}

const said = (relay) => relay.log.map(({ message }) => message).join('\n');

test('the frozen format is served, and its wait is kept', async () => {
  const folder = stored();
  const relay = await relayAt(tries.next - 1, folder);
  expect(await handshake(relay)).toBe('http/1.1');
  await expect(handshake(relay, ['acme-tls/1'])).rejects.toThrow(/no application protocol/);
  await relay.stop();
  expect(stateIn(folder).tries).toEqual(tries);
});

test('when the wait is over there is one try, with the same account, and then twice the wait', async () => {
  const folder = stored();
  const relay = await relayAt(tries.next, folder);
  await expect
    .poll(() => said(relay))
    .toMatch(/127.0.0.1:1\/directory: connection refused.*served meanwhile/);
  expect(stateIn(folder)).toMatchObject({ pair, tries: { count: 4, next: tries.next + 40 * MINUTE } });
  expect(await handshake(relay)).toBe('http/1.1');
  const account = path.join('records', fs.readdirSync(path.join(FIXTURE, 'records'))[0]);
  expect(fs.readFileSync(path.join(folder, account))).toEqual(fs.readFileSync(path.join(FIXTURE, account)));
});

test('a wait that was set under a wrong clock is not sat out', async () => {
  const relay = await relayAt(Date.UTC(2099, 0, 1), stored());
  expect(said(relay)).toContain('The next try is at 2099-01-01T00:20:00');
});

test.each([{ domain: 'other.test' }, { acmeDirectory: 'https://127.0.0.1:1/other' }])(
  'a certificate is not served under %j, nor lost',
  async (change) => {
    const folder = stored();
    const file = stateFile(folder);
    const relay = await relayAt(tries.last, folder, change);
    await expect.poll(() => said(relay)).toMatch(/HTTPS does not work until then/);
    await expect(handshake(relay)).rejects.toThrow(/handshake failure/);
    expect(JSON.parse(fs.readFileSync(file, 'utf8')).pair).toEqual(pair);
  },
);

test('a newer format is refused, and a damaged certificate is replaced', async () => {
  await expect(relayAt(0, stored({ version: 2 }))).rejects.toThrow(/from a newer pk/);
  const relay = await relayAt(0, stored({ pair: { ...pair, cert: 'x' }, tries: undefined }));
  await expect.poll(() => said(relay)).toMatch(/is of no use.*cannot get a certificate/s);
});

test('the library loads the ACME client only for a try', async () => {
  const script = `
    import { createRequire } from 'node:module';
    const { startRelay, loadConfig } = await import(${JSON.stringify(path.join(ROOT, 'dist/index.js'))});
    const isLoaded = () => Object.keys(createRequire('/').cache).some((file) => file.includes('/acme-client/'));
    console.log(isLoaded());
    let relay;
    await new Promise((failed) => (relay = startRelay({ ...loadConfig(), log: ({ event }) => event === 'error' && failed() })));
    await (await relay).stop();
    console.log(isLoaded());`;
  const host = machine({ Domain: 'relay.test', HttpListen: '127.0.0.1:0', DataDir: 'data' });
  const running = host.startCommand([process.execPath, '--input-type=module', '-e', script]);
  expect(await ok(running.done)).toBe('false\ntrue\n');
});

test('no hour holds five tries', () => {
  expect([1, 2, 3, 4].reduce((sum, count) => sum + backOff(count), 0)).toBeGreaterThan(HOUR);
  expect(backOff(10_000)).toBe(24 * HOUR);
});

async function falseAuthority(respond) {
  const server = https.createServer(pair, respond);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const AcmeDirectory = `https://127.0.0.1:${server.address().port}/`;
  const config = { Domain: 'relay.test', HttpListen: '127.0.0.1:0', DataDir: 'data', AcmeDirectory };
  const host = machine(config, { env: { NODE_EXTRA_CA_CERTS: 'ca.pem' } });
  fs.writeFileSync(host.path('ca.pem'), pair.cert);
  return { host, server };
}

const JSON_TYPE = { 'content-type': 'application/json' };

test.each([
  [/is no ACME directory/, (response) => response.end('<html>')],
  [/HTTP status 302/, (response) => response.writeHead(302, { location: '/' }).end()],
  [/over 1 MiB/, (response) => response.end(Buffer.alloc(2 ** 20 + 1))],
  [/JSON/, (response) => response.writeHead(200, JSON_TYPE).end('{')],
  [
    /Protocol "http:" not supported/,
    (response) =>
      response.writeHead(200, JSON_TYPE).end('{"newAccount":"x","newNonce":"http://127.0.0.1:1/"}'),
  ],
])('a faulty authority is reported as %s, and the relay goes on', async (reason, respond) => {
  const { host } = await falseAuthority((_, response) => respond(response));
  const relay = await host.serve();
  await relay.until('stderr', reason);
  expect(await ok(machine({ Connect: relay.address }).sh('echo x | pk copy && pk paste'))).toBe('x\n');
});

test('Retry-After is obeyed', async () => {
  const { host } = await falseAuthority((_, response) =>
    response.writeHead(429, { 'retry-after': 86400 }).end(),
  );
  await (await host.serve()).until('stderr', /cannot get.*asks for a wait/);
  const { last, next, busyUntil } = stateIn(host.path('data')).tries;
  expect(busyUntil).toBe(next);
  expect(next - last).toBeGreaterThanOrEqual(24 * HOUR);
});

test("a reload ends the relay's own wait, but not the authority's", async () => {
  for (const [busyUntil, count] of [
    [undefined, tries.count + 1],
    [tries.last, tries.count + 1],
    [tries.next, tries.count],
  ]) {
    const folder = stored({ tries: { ...tries, busyUntil } });
    const records = new LocalRecords({ path: path.join(folder, 'records'), make() {} }, () => {});
    const relay = { host: '127.0.0.1', records, now: () => tries.last + 1, log() {} };
    const renewal = new Renewal(acmeSettings({ domain: 'relay.test' }), relay);
    renewal.reload();
    await renewal.close();
    expect(stateIn(folder).tries.count).toBe(count);
  }
});

test('an order is not polled sooner than its Retry-After', async () => {
  const asked = [];
  const { host } = await falseAuthority((request, response) => {
    const at = (name) => `https://${request.headers.host}/${name}`;
    if (request.url === '/order') asked.push(performance.now());
    const body =
      request.url === '/'
        ? { newNonce: at('nonce'), newAccount: at('account'), newOrder: at('order') }
        : { status: 'pending', authorizations: [] };
    const headers = { ...JSON_TYPE, 'replay-nonce': 'n', location: at('order'), 'retry-after': 1 };
    response
      .writeHead(request.url === '/account' || asked.length === 1 ? 201 : 200, headers)
      .end(JSON.stringify(body));
  });
  await host.serve();
  await expect.poll(() => asked.length).toBeGreaterThan(2);
  expect(asked[2] - asked[1]).toBeGreaterThan(900);
});

test.each([
  ['Relay.TEST', 'acme-tls/1'],
  ['other.test', undefined],
  [false, undefined],
])('the proof for the server name %j is %s', (servername, protocol) => {
  const choose = chooseProtocol('relay.test', () => pair);
  expect(choose.call({ setKeyCert() {} }, { servername, protocols: ['acme-tls/1'] })).toBe(protocol);
});

test.each(['SIGKILL', 'SIGTERM'])('a try that %s cuts short still counts', async (signal) => {
  const { host, server } = await falseAuthority(() => {});
  const asked = once(server, 'request');
  const relay = await host.serve();
  await asked;
  await relay.kill(signal);
  expect((await host.serve()).read('stderr')).toMatch(/(cut short|was stopped)\. The next try is at/);
  expect(stateIn(host.path('data')).tries.count).toBe(1);
});

test.each([
  ...[
    'https://relay.test',
    'relay.test:443',
    '*.relay.test',
    '192.0.2.1',
    '::1',
    'relay',
    'a_b.test',
    'a..test',
  ].map((name) => [{}, ['-domain', name], /-domain must be a full host name/]),
  [{ Domain: '-a.test' }, [], /toml: Domain must be a full host name/],
  [{}, ['-datadir', ':memory:'], /needs a data folder/],
  [{ Nats: 'nats://127.0.0.1:1' }, [], /does not go with Nats/],
  [{ TlsCert: 'a', TlsKey: 'b' }, [], /gets its own certificate/],
  [{ AcmeDirectory: 'http://127.0.0.1:1/' }, [], /AcmeDirectory must be a whole https/],
  [{ AcmeEmail: 'a@b.test, c@d.test' }, [], /AcmeEmail must be one address/],
])('%j with %j is refused', async (config, args, message) => {
  const host = machine({ Domain: 'relay.test', HttpListen: '127.0.0.1:0', DataDir: 'data', ...config });
  await fails(host.run(['server', ...args]), message);
});

test('the public authority is not asked for a name that nobody can own', () => {
  expect(acmeSettings({ domain: 'relay.test' }).directory).toBe('https://127.0.0.1:1/directory');
  vi.stubEnv('PK_ACME_DIRECTORY', '');
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const domain of ['relay.test', 'relay.example.org', 'nas.local'])
    expect(() => acmeSettings({ domain })).toThrow(/no public name/);
});

test('-init writes the domain, but no file for a bad one', async () => {
  const host = machine();
  const args = ['-init', '-listen', '127.0.0.1:0', '-http', '127.0.0.1:0', '-datadir', 'data', '-domain'];
  await fails(host.run(['server', ...args, 'relay']), /full host name/);
  expect(fs.existsSync(host.file)).toBe(false);
  await host.serve([...args, 'Relay.Test']);
  expect(fs.readFileSync(host.file, 'utf8')).toMatch(/^Domain += "relay.test"$/m);
});

test('the end of a TlsCert shows in the metrics and in status', async () => {
  const folder = temporaryFolder();
  const [tlsCert, tlsKey] = ['cert', 'key'].map((name) => path.join(folder, name));
  fs.writeFileSync(tlsCert, pair.cert);
  fs.writeFileSync(tlsKey, pair.key);
  const ends = Date.parse(leaf.validTo);
  const config = { domain: '', tlsCert, tlsKey, metricsListen: '127.0.0.1:0' };
  for (const [time, overdue] of [
    [Date.parse(leaf.validFrom), 0],
    [ends - HOUR, 1],
  ]) {
    const relay = await relayAt(time, ':memory:', config);
    const metrics = await (await fetch(`http://${relay.metricsAddress}/metrics`)).text();
    expect(metrics).toContain(`\npk_certificate_expiry_timestamp_seconds ${ends / 1000}\n`);
    expect(metrics).toContain(`\npk_certificate_overdue ${overdue}\n`);
  }
  const relay = await testRelay({ ...config, httpListen: '127.0.0.1:0' });
  expect(await ok(relay.machine().run(['status']))).toMatch(/^ok +certificate expires on 2126-/m);
});

test('any text is a name that reads back as itself, or is refused', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.domain(),
    fc.stringMatching(/^[a.\-Üx:*1 ]{0,12}$/),
  );
  fc.assert(
    fc.property(text, (given) => {
      let name;
      try {
        name = domainName(given, 'Domain');
      } catch (error) {
        return void expect(error.code).toBe('config');
      }
      expect([name, domainName(name, 'Domain')]).toEqual([expect.stringMatching(/^[a-z\d.-]+$/), name]);
    }),
  );
});

test('any header is a wait, and any other record is refused', () => {
  expect([retryAfter('2'), retryAfter('Thu, 01 Jan 1970 00:00:03 GMT', 1000)]).toEqual([2000, 2000]);
  fc.assert(
    fc.property(fc.string(), fc.jsonValue(), (header, value) => {
      expect(retryAfter(header, 0)).toBeGreaterThanOrEqual(0);
      expect(() =>
        parseState({ domain: '', directory: '' }, { version: 1, pair: [value], tries: value }),
      ).toThrow(/damaged/);
    }),
  );
});

test('a certificate of under ten days is renewed halfway', () => {
  expect([6, 45].map((days) => renewalPart({ begins: 0, expires: days * 24 * HOUR }))).toEqual([
    1 / 2,
    2 / 3,
  ]);
});

test.each([
  ['has passed', -2 * HOUR, true],
  ['lies ahead', 1000 * HOUR, false],
])('the authority is asked for its window, which %s', async (_, offset, isRenewed) => {
  const [asked, orders] = [[], []];
  const { host, server } = await falseAuthority(async (request, response) => {
    const at = (name) => `https://${request.headers.host}/${name}`;
    asked.push(request.url);
    const sent = Buffer.concat(await request.toArray()).toString();
    if (request.url === '/order') orders.push(JSON.parse(Buffer.from(JSON.parse(sent).payload, 'base64url')));
    const [start, end] = [0, HOUR].map((time) => new Date(Date.now() + offset + time));
    const services = { newNonce: at('nonce'), newAccount: at('account'), newOrder: at('order') };
    response
      .writeHead(request.url === '/account' ? 201 : 200, {
        ...JSON_TYPE,
        'replay-nonce': 'n',
        location: at('x'),
      })
      .end(JSON.stringify({ ...services, renewalInfo: at('window'), suggestedWindow: { start, end } }));
  });
  const settings = acmeSettings({
    domain: 'relay.test',
    acmeDirectory: `https://127.0.0.1:${server.address().port}/`,
  });
  const folder = stored({ tries: undefined });
  fs.renameSync(stateFile(folder), path.join(folder, 'records', `${stateKey(settings)}.json`));
  const relay = await host.serve(['-datadir', folder]);
  await expect.poll(() => asked).toContain(`/window/${certificateId(pair.cert)}`);
  if (isRenewed) await expect.poll(() => orders[0]?.replaces).toBe(certificateId(pair.cert));
  await ok(machine({ Connect: relay.address }).run(['status']));
  expect(orders.length).toBe(Number(isRenewed));
});
