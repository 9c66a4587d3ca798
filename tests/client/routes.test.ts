// The ways to a relay other than plain IPv4. Real proxies and TLS are in the system suite.
import { once } from 'node:events';
import net from 'node:net';
import os from 'node:os';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { chooseProxy, parseEndpoint } from '../../client/node/endpoint.js';
import { overWebSocket } from '../../io/websocket.js';
import { createClient, PkError } from '../../src/index.js';
import { digest, failureOf, MiB, noise, text } from '../support/bytes.js';
import { keys, portOf, rawSocket, tcpServer, testRelay } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

const hasIpv6 = Object.values(os.networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

test.runIf(hasIpv6)('a relay on IPv6 is reached by its address', async () => {
  const relay = await testRelay({ listen: '[::1]:0' });
  expect(await ok(relay.machine().sh('echo six | pk copy && pk'))).toBe('six\n');
});

test('a WebSocket carries clips and streams, to and from TCP clients', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const user = relay.machine({ Connect: `ws://${relay.httpAddress}/any/path` });
  for (const channel of ['', 'work']) {
    await ok(user.run(['copy', '-channel', channel], noise(5 * MiB)));
    expect(digest(await relay.client().paste({ channel }))).toBe(digest(noise(5 * MiB)));
    expect(digest((await user.run(['move', '-channel', channel])).bytes)).toBe(digest(noise(5 * MiB)));
    const [pulled] = await Promise.all([
      user.run(['pull', '-channel', channel]),
      ok(user.run(['push', '-wait', '-channel', channel], noise(3 * MiB))),
    ]);
    expect([pulled.code, digest(pulled.bytes)]).toEqual([0, digest(noise(3 * MiB))]);
  }
  await relay.until({ clients: 0, strangers: 0 });
});

test('a WebSocket whose peer has vanished is not waited for', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const line = await rawSocket(`127.0.0.1:${server.address().port}`);
  const client = new WebSocket('ws://127.0.0.1', { createConnection: () => line }).on('error', () => {});
  const [[webSocket, { socket }]] = await Promise.all([once(server, 'connection'), once(client, 'open')]);
  const connection = overWebSocket(webSocket, socket);
  client.send('last words');
  expect(text(await connection.read())).toBe('last words');
  line.resetAndDestroy();
  expect(await connection.read()).toBeUndefined();
  await connection.finish(new Error('over'), 3_600_000);
  expect(connection.socket.destroyed).toBe(true);
});

test('the WebSocket is under the same limits', async () => {
  const relay = await testRelay({
    httpListen: '127.0.0.1:0',
    maxClipBytes: MiB,
    timeout: 100,
    limits: { maxStrangers: 3 },
  });
  const connect = `ws://${relay.httpAddress}`;
  const silent = [];
  for (let i = 0; i < 6; i++)
    silent.push((await rawSocket(i % 2 ? relay.address : relay.httpAddress)).resume());
  await relay.until({ strangers: 3 });
  await expect.poll(() => silent.filter((socket) => socket.destroyed).length).toBe(3);
  expect((await failureOf(relay.client({ connect }).copy(noise(20 * MiB)))).code).toBe('too-large');

  const greedy = new WebSocket(connect).on('error', () => {});
  await once(greedy, 'open');
  // It offered compression.
  expect(greedy.extensions).toBe('');
  greedy.send(noise(65537));
  await once(greedy, 'close');
  await relay.client({ connect }).copy('still here');
  expect(text(await relay.client({ connect }).paste())).toBe('still here');
});

test('a connection that never finishes its HTTP request, or never speaks after it, ends at the deadline', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0', timeout: 1 });
  const slow = (await rawSocket(relay.httpAddress)).resume();
  slow.write('GET / HTTP/1.1\r\n');
  const mute = new WebSocket(`ws://${relay.httpAddress}`).on('error', () => {});
  await Promise.all([slow.gone, new Promise((resolve) => mute.on('close', resolve))]);
  await relay.until({ strangers: 0 });
});

test('a web server that is no relay, and a proxy that is down, are named, without their passwords', async () => {
  const web = await tcpServer((socket) =>
    socket.once('data', () => socket.end('HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n')),
  );
  expect(
    await fails(
      machine({ Connect: `ws://me:hunter2@${web}/pk` }).run([]),
      /ws:\/\/127.*\/pk: it answered HTTP 404/,
    ),
  ).not.toContain('hunter2');
  const message = await fails(
    machine({ Proxy: 'socks5://me:hunter2@127.0.0.1:1' }).run([]),
    /through the proxy socks5:\/\/127\.0\.0\.1:1 \(from Proxy\): connection refused/,
  );
  expect(message).not.toContain('hunter2');
  await fails(
    machine({ Connect: `wss://127.0.0.1:${portOf(web)}` }).run([]),
    /cannot reach the relay at wss:\S+ [a-z ]+\. Check/,
  );
  await fails(machine({ Proxy: 'ftp://x' }).run([]), /Proxy must be socks5/);
});

test('an upgrade whose body never comes, and is then reset, does not harm the relay', async () => {
  const relay = await machine({ HttpListen: '127.0.0.1:0' }).serve();
  const [, address] = /ws:\/\/(\S+)/.exec(relay.read('stderr'));
  const user = machine({ Connect: `ws://${address}` });
  const socket = await rawSocket(address);
  socket.write(
    'GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nContent-Length: 5\r\n\r\n',
  );
  await ok(user.run(['copy'], 'kept'));
  if (!socket.destroyed) socket.resetAndDestroy();
  expect(await ok(user.run(['paste']))).toBe('kept');
});

test('a SOCKS proxy is sent a name in ASCII, and its hang-up or too long a password is named', async () => {
  const requests = [];
  const proxy = await tcpServer((socket) =>
    socket.once('data', () =>
      socket.once('data', (request) => (requests.push(request), socket.end())).write(Buffer.of(5, 0)),
    ),
  );
  await fails(
    machine({ Proxy: `socks5://${proxy}`, Connect: 'bücher.test:1' }).run([]),
    /through the proxy.*closed/,
  );
  expect(text(requests[0].subarray(5, 5 + requests[0][4]))).toBe('xn--bcher-kva.test');
  await fails(machine({ Proxy: `socks5://me:${'x'.repeat(256)}@${proxy}` }).run([]), /over 255 bytes/);
});

test('a SOCKS proxy that hangs up before it is asked is not waited for', async () => {
  const Proxy = `socks5://${await tcpServer((socket) => socket.end())}`;
  await fails(machine({ Proxy, Timeout: 3600 }).run([]), /closed/i);
});

test('a connection through SOCKS leaves no timer that outlasts Timeout', async () => {
  const Proxy = `socks5://${await tcpServer((socket) => socket.once('data', () => socket.end()))}`;
  const timers = vi.spyOn(globalThis, 'setTimeout');
  onTestFinished(() => timers.mockRestore());
  await failureOf(createClient({ ...keys, connect: '127.0.0.1:1', proxy: Proxy, timeout: 7 }).paste());
  expect(timers.mock.calls.map(([, time]) => time).filter((time) => time >= 7000)).toEqual([7000, 7000]);
});

const ENV = {
  HTTPS_PROXY: 'http://proxy.test:3128',
  NO_PROXY: 'inside.test, .corp.test:443,10.0.0.0/8,[fd00::1],other.test:8443',
};

test.each([
  ['wss://relay.test', ENV, 'http://proxy.test:3128 (from HTTPS_PROXY)'],
  ['ws://notinside.test', ENV, 'http://proxy.test:3128 (from HTTPS_PROXY)'],
  ['wss://other.test', ENV, 'http://proxy.test:3128 (from HTTPS_PROXY)'],
  [
    'wss://relay.test',
    { ...ENV, all_proxy: 'socks5h://socks.test' },
    'socks5://socks.test:1080 (from all_proxy)',
  ],
  ['wss://relay.test', { https_proxy: 'proxy.test:8080' }, 'http://proxy.test:8080 (from https_proxy)'],
  ['wss://relay.test', { ...ENV, NO_PROXY: '*' }, undefined],
  ...[
    'relay.test:8075',
    'wss://INSIDE.test',
    'wss://a.inside.test',
    'wss://corp.test',
    'wss://10.1.2.3',
    'wss://[fd00::1]',
    'ws://localhost',
    'ws://127.5.5.5',
    'ws://[::1]',
  ].map((connect) => [connect, ENV, undefined]),
])('%s with %j goes through %s', (connect, env, expected) => {
  expect(chooseProxy(parseEndpoint(connect, 'Connect'), undefined, env)?.name).toBe(expected);
});

test('Proxy applies to every address, and its credentials are decoded', () => {
  const proxy = chooseProxy(parseEndpoint('127.0.0.1:8075', 'Connect'), 'socks5://me:p%40ss@[::1]:9050', {
    NO_PROXY: '*',
  });
  expect(proxy).toMatchObject({
    kind: 'socks5',
    address: { host: '::1', port: 9050 },
    credentials: { user: 'me', password: 'p@ss' },
  });
});

test('any address, proxy and NO_PROXY either reads or fails with a typed error', () => {
  const junk = fc
    .array(
      fc.oneof(
        fc.constantFrom(
          'wss://',
          'socks5://',
          'a.test',
          ':',
          '80',
          '@',
          '%',
          '/',
          '[',
          ']',
          '::1',
          '10.0.0.1',
          '/99',
          ',',
        ),
        fc.string(),
      ),
    )
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(fc.oneof(junk, fc.constant('wss://10.0.0.1')), junk, junk, (connect, ALL_PROXY, NO_PROXY) => {
      try {
        const proxy = chooseProxy(parseEndpoint(connect, 'Connect'), undefined, { ALL_PROXY, NO_PROXY });
        return !proxy || Number.isInteger(proxy.address.port);
      } catch (error) {
        return error instanceof PkError;
      }
    }),
  );
});

test('a sub-path is found without its last slash, and a proxy that drops Upgrade is told so', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const proxy = await tcpServer((socket) =>
    socket.once('data', (request) => {
      if (request.includes('GET /pk ')) return socket.end('HTTP/1.1 301 Moved\r\nLocation: /pk/\r\n\r\n');
      const inner = net.connect(portOf(relay.httpAddress), '127.0.0.1').on('error', () => {});
      const isPlain = request.includes('GET /plain/ ');
      inner.write(isPlain ? request.toString().replace(/^(upgrade|connection):.*\r\n/gim, '') : request);
      socket.pipe(inner).pipe(socket);
    }),
  );
  expect(await ok(machine({ Connect: `http://${proxy}/pk` }).sh('echo x | pk copy && pk'))).toBe('x\n');
  await fails(
    machine({ Connect: `http://${proxy}/plain/` }).run([]),
    /must pass on the Upgrade and Connection headers/,
  );
});
