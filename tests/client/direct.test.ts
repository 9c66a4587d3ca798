// The direct path's own rules, with loopback standing in for a LAN. tests/system/direct.test.ts has real networks.
import { once } from 'node:events';
import net from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clientOver } from '../../client/client.js';
import { lan } from '../../client/node/lan.js';
import { adoptSocket } from '../../io/socket.js';
import { Session } from '../../protocol/extended/session.js';
import { clientContext } from '../../src/config/client.js';
import { relaySettings } from '../../src/config/relay.js';
import { digest, event, failureOf, MiB, noise, text } from '../support/bytes.js';
import { prose } from '../support/prose.js';
import { keys, middlebox, rawSocket, testRelay } from '../support/relay.js';

/** `log` gets what it does. */
function loopbackLan({ isReachable = true, onListening = () => {}, log = [], delay = 0 } = {}) {
  return {
    hosts: () => (isReachable ? ['127.0.0.1'] : []),
    mayDial: () => true,
    dial: (...args) => (log.push('dial'), lan.dial(...args)),
    async listen(port, accept, signal) {
      log.push('listen');
      const server = net.createServer({ pauseOnConnect: true }, (socket) =>
        setTimeout(accept, delay, adoptSocket(socket)),
      );
      await once(server.listen({ host: '127.0.0.1', port, signal }), 'listening', { signal });
      await onListening(server.address().port);
      return server.address().port;
    },
  };
}

const endOn = (connect, network = {}, config = {}) =>
  clientOver({
    ...clientContext({ ...keys, connect, direct: true, ...config }),
    lan: async () => loopbackLan(network),
  });

async function pulling(client, options = {}) {
  const [waiting, info] = [event(), event()];
  const content = client.pull({ ...options, onWaiting: waiting.resolve, onStream: info.resolve });
  content.catch(() => {});
  await waiting;
  return { content, info };
}

test('each puller takes its own way, and all confirm the same stream', async () => {
  const { address } = await testRelay();
  const log = [];
  const pullers = await Promise.all(
    [endOn(address, { isReachable: false }), endOn(address, { log }, { direct: false })].map((each) =>
      pulling(each),
    ),
  );
  const content = Buffer.concat([prose(2 * MiB), noise(2 * MiB)]);
  expect(await endOn(address).push(content, { compress: true, name: 'a' })).toMatchObject({
    confirmed: 2,
    routes: { direct: 1, relay: 1 },
  });
  for (const puller of pullers) expect(digest(await puller.content)).toBe(digest(content));
  expect([(await pullers[0].info).route, (await pullers[1].info).name, log]).toEqual(['direct', 'a', []]);
});

test('a puller that took the dial is waited for, although its proof outlasts the try', async () => {
  const { address } = await testRelay();
  const puller = await pulling(endOn(address, { delay: 240 }));
  expect(await endOn(address, { isReachable: false }).push('far')).toMatchObject({ routes: { direct: 1 } });
  expect(text(await puller.content)).toBe('far');
});

test('the relay carries none of it, and sees no address', async () => {
  const received = vi.spyOn(Session.prototype, 'receive');
  onTestFinished(() => received.mockRestore());
  function readably(name, value) {
    return this[name] instanceof Uint8Array ? Buffer.from(this[name]).toString('latin1') : value;
  }
  const path = await middlebox((await testRelay()).address);
  for (const content of [noise(3 * MiB), '']) {
    const puller = await pulling(endOn(path.address, { isReachable: false }), { cid: 'x' });
    expect(await endOn(path.address).push(content, { cid: 'x' })).toMatchObject({
      routes: { direct: 1, relay: 0 },
    });
    expect(digest(await puller.content)).toBe(digest(content));
  }
  expect(Buffer.concat([...path.seen.client, ...path.seen.relay]).length).toBeLessThan(20_000);
  // What the relay reads, once it has opened the session.
  const cards = received.mock.settledResults.flatMap(({ value }) => value?.offer?.card ?? value?.card ?? []);
  expect(cards.length).toBeGreaterThan(0);
  const read = received.mock.settledResults.map(({ value }) => JSON.stringify(value, readably)).join();
  expect(read).not.toMatch(/127\.0\.0\.1|\\u0000\\u0000\\u0001/);
});

test('a pusher opens no port for a puller that does not want it, or has another content id', async () => {
  const { address } = await testRelay();
  const log = [];
  await pulling(endOn(address, {}, { direct: false }));
  await endOn(address, { log }).push('x');
  const stranger = await pulling(endOn(address, { log }), { cid: 'other' });
  await failureOf(endOn(address, { log }).push('x'));
  expect([log, (await failureOf(stranger.content)).code]).toEqual([[], 'wrong-key']);
});

test('strangers on the listener get no byte, hold nothing up, and find it closed afterwards', async () => {
  const { address } = await testRelay();
  const [strangers, heard] = [[], []];
  let port;
  async function onListening(opened) {
    port = opened;
    for (const junk of ['', 'GET / HTTP/1.1\r\n\r\n', noise(64), noise(100_000)]) {
      const socket = await rawSocket(`:${port}`);
      strangers.push(socket.on('data', (piece) => heard.push(piece)).gone);
      socket.write(junk);
    }
  }
  const puller = await pulling(endOn(address, { isReachable: false }));
  expect(await endOn(address, { onListening }).push('secret')).toMatchObject({ routes: { direct: 1 } });
  await Promise.all(strangers);
  expect([text(await puller.content), heard, (await failureOf(rawSocket(`:${port}`))).code]).toEqual([
    'secret',
    [],
    'ECONNREFUSED',
  ]);
});

async function* endless() {
  for (let index = 0; index < 10_000; index++) yield noise(MiB / 4);
}

test('a direct stream ends with the session of either end', async () => {
  for (const who of ['pusher', 'puller']) {
    const own = { name: 'own', psk: noise(32), signPk: keys.signPk, allow: 'read-write' };
    const relay = await testRelay({ access: [own] });
    const end = (role) =>
      endOn(relay.address, { isReachable: role === 'pusher' }, role === who ? { psk: own.psk } : {});
    const [waiting, begun] = [event(), event()];
    const pulled = (async () => {
      for await (const piece of end('puller').pullStream({ onWaiting: waiting.resolve }))
        begun.resolve(piece);
    })();
    await waiting;
    const ends = Promise.all([failureOf(end('pusher').push(endless())), failureOf(pulled)]);
    await begun;
    await relay.reload(relaySettings({ ...keys, listen: '127.0.0.1:0' }).access);
    for (const { code } of await ends) expect(['denied', 'interrupted', 'no-receivers']).toContain(code);
  }
});

test('a pusher that dies leaves its direct puller with a failure, never with a short stream', async () => {
  const { address } = await testRelay();
  const puller = await pulling(endOn(address, { isReachable: false }));
  const failing = (async function* () {
    yield noise(2 * MiB);
    throw new Error('the disk has gone');
  })();
  expect([
    (await failureOf(endOn(address).push(failing))).code,
    (await failureOf(puller.content)).code,
  ]).toEqual(['input', 'interrupted']);
});

test('this machine, its link and what is no address are never dialled, in any spelling', () => {
  const never = [
    '127.0.0.1',
    '127.9.9.9',
    '0.0.0.0',
    '169.254.169.254',
    '224.0.0.1',
    '255.255.255.255',
    '::',
    '::1',
    '0:0:0:0:0:0:0:1',
    'FE80::1',
    'febf::1',
    'fe80::1%eth0',
    'ff02::1',
    '::ffff:127.0.0.1',
    '::ffff:7f00:1',
    '::ffff:169.254.1.1',
    'localhost',
    'example.org',
    '2130706433',
    '0x7f.1',
    '',
  ];
  expect(never.filter(lan.mayDial)).toEqual([]);
  expect(['192.168.1.7', '10.0.0.1', '2001:db8::1', 'fd00::7'].every(lan.mayDial)).toBe(true);
  fc.assert(fc.property(fc.string(), (host) => !lan.mayDial(host) || net.isIP(host) > 0));
});

test('there is no network to try beside a relay on loopback, or behind a proxy', async () => {
  for (const config of [
    { connect: '127.0.0.1:1' },
    { connect: 'ws://localhost/' },
    { connect: '192.0.2.1', proxy: 'socks5://127.0.0.1:1' },
  ])
    expect(await clientContext({ ...keys, direct: true, ...config }).lan()).toBeUndefined();
  expect(await clientContext({ ...keys, connect: '192.0.2.1' }).lan()).toBe(lan);
});
