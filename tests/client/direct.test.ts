// The direct path's own rules, with loopback standing in for a LAN. tests/system/direct.test.ts has real networks.
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clientOver } from '../../client/client.js';
import { Attempt } from '../../client/direct/attempt.js';
import { lan } from '../../client/node/lan.js';
import { Session } from '../../protocol/extended/session.js';
import { clientContext } from '../../src/config/client.js';
import { relaySettings } from '../../src/config/relay.js';
import { digest, event, failureOf, MiB, noise, text } from '../support/bytes.js';
import { loopbackLan } from '../support/loopback-lan.js';
import { prose } from '../support/prose.js';
import { keys, middlebox, rawSocket, testRelay } from '../support/relay.js';

const endOn = (connect, network = {}, config = {}) =>
  clientOver({
    ...clientContext({ ...keys, connect, direct: true, ...config }),
    lan: async () => loopbackLan(network),
  });

async function pulling(client, options = {}) {
  const [waiting, info, moved] = [event(), event(), event()];
  const content = client.pull({
    ...options,
    onWaiting: waiting.resolve,
    onStream: info.resolve,
    onRoute: moved.resolve,
  });
  content.catch(() => {});
  await waiting;
  return { content, info, moved };
}

/** Empty lines until the stream has moved, and then `content`. */
function afterTheMove({ moved }, content) {
  const sent = [];
  async function* pieces() {
    for (let lines = 0; lines < 5000 && !(await Promise.race([moved, sleep(10)])); lines++)
      yield (sent.push(Buffer.from('\n')), sent.at(-1));
    yield (sent.push(Buffer.from(content)), sent.at(-1));
  }
  return Object.assign(pieces(), { digest: () => digest(Buffer.concat(sent)) });
}

/** A relay of pk 0.1.0 does not pass on that a puller can resume. */
function asReleased() {
  const { send } = Session.prototype;
  const spy = vi.spyOn(Session.prototype, 'send').mockImplementation(function (...messages) {
    return send.apply(
      this,
      messages.map((each) => (each.type === 'offer' ? { ...each, resumes: undefined } : each)),
    );
  });
  onTestFinished(() => spy.mockRestore());
}

test('each puller takes its own way, and all confirm the same stream', async () => {
  const { address } = await testRelay();
  const log = [];
  const pullers = await Promise.all(
    [endOn(address, { isReachable: false }), endOn(address, { log }, { direct: false })].map((each) =>
      pulling(each),
    ),
  );
  const content = afterTheMove(pullers[0], Buffer.concat([prose(2 * MiB), noise(2 * MiB)]));
  const pushed = await endOn(address).push(content, { compress: true, name: 'a' });
  expect(pushed).toMatchObject({ confirmed: 2, routes: { direct: 1, relay: 1 } });
  for (const puller of pullers) expect(digest(await puller.content)).toBe(content.digest());
  expect(await pullers[0].info).toMatchObject({ route: 'direct', directBytes: pushed.directBytes });
  expect([(await pullers[1].info).name, log]).toEqual(['a', []]);
});

test('where the stream cannot move, the ends race for the direct path, and a slow proof is waited for', async () => {
  asReleased();
  const { address } = await testRelay();
  const puller = await pulling(endOn(address, { delay: 240 }));
  expect(await endOn(address, { isReachable: false }).push('far')).toMatchObject({ routes: { direct: 1 } });
  expect(text(await puller.content)).toBe('far');
});

test('once it has moved the relay carries none of it, and it reads no address', async () => {
  const received = vi.spyOn(Session.prototype, 'receive');
  onTestFinished(() => received.mockRestore());
  function readably(name, value) {
    if (name === 'seen') return undefined;
    return this[name] instanceof Uint8Array ? Buffer.from(this[name]).toString('latin1') : value;
  }
  const path = await middlebox((await testRelay()).address);
  const puller = await pulling(endOn(path.address, { isReachable: false }), { cid: 'x' });
  const content = afterTheMove(puller, noise(3 * MiB));
  expect(await endOn(path.address).push(content, { cid: 'x' })).toMatchObject({
    routes: { direct: 1, relay: 0 },
  });
  expect(digest(await puller.content)).toBe(content.digest());
  const carried = Buffer.concat([...path.seen.client, ...path.seen.relay]);
  expect([carried.length < MiB, carried.includes('127.0.0.1')]).toEqual([true, false]);
  // What the relay reads, once it has opened the session.
  const types = received.mock.settledResults.map(({ value }) => value?.type);
  expect(types).toEqual(expect.arrayContaining(['offer', 'note']));
  const read = received.mock.settledResults.map(({ value }) => JSON.stringify(value, readably)).join();
  expect(read).not.toMatch(/127\.0\.0\.1|\\u0000\\u0000\\u0001/);
});

test('an address that the relay makes up is dialled a bounded number of times, and the stream does not wait for it', async () => {
  const log = [];
  const attempt = new Attempt(
    loopbackLan({ log }),
    { key: noise(32), role: 'pusher', random: noise },
    () => {},
  );
  const from = { host: '127.0.0.1', port: 2 };
  await Promise.all(
    ['127.0.0.1', '169.254.169.254'].map((host, port) => attempt.cross(from, { host, port }, '00')),
  );
  expect(log).toEqual(Array(100).fill('cross to 0'));

  const { address } = await testRelay();
  const puller = await pulling(endOn(address, { isReachable: false }));
  expect(await endOn(address, { isReachable: false }).push('x')).toMatchObject({
    routes: { relay: 1 },
    directBytes: 0,
  });
  expect(text(await puller.content)).toBe('x');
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
  const content = afterTheMove(puller, 'secret');
  expect(await endOn(address, { onListening }).push(content)).toMatchObject({ routes: { direct: 1 } });
  await Promise.all(strangers);
  expect([text(await puller.content).trim(), heard, (await failureOf(rawSocket(`:${port}`))).code]).toEqual([
    'secret',
    [],
    'ECONNREFUSED',
  ]);
});

async function* endless() {
  for (let index = 0; index < 10_000; index++) yield noise(MiB / 4);
}

test('a direct stream ends when either end is revoked', async () => {
  for (const who of ['pusher', 'puller']) {
    const own = { name: 'own', psk: noise(32), signPk: keys.signPk, allow: 'read-write' };
    const relay = await testRelay({ access: [own] });
    const end = (role) =>
      endOn(relay.address, { isReachable: role === 'pusher' }, role === who ? { psk: own.psk } : {});
    const [waiting, begun] = [event(), event()];
    const pulled = (async () => {
      for await (const piece of end('puller').pullStream({
        onWaiting: waiting.resolve,
        onRoute: begun.resolve,
      }))
        expect(piece.length).toBeGreaterThan(0);
    })();
    await waiting;
    const ends = Promise.all([failureOf(end('pusher').push(endless())), failureOf(pulled)]);
    await begun;
    await relay.reload(relaySettings({ ...keys, listen: '127.0.0.1:0' }).access);
    for (const { code } of await ends) expect(['denied', 'interrupted', 'no-receivers']).toContain(code);
  }
});

test('a pusher whose input fails leaves its direct puller with a failure, never with a short stream', async () => {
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
