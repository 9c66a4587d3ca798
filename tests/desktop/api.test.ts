// The local API of the built command.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { admit } from '../../desktop/api/access.js';
import { startAgent } from '../support/agent.js';
import { digest, noise, text } from '../support/bytes.js';
import { rawSocket, testRelay } from '../support/relay.js';
import { fails } from '../support/sandbox.js';

const SETTINGS = `[Sync]
MaxBytes = 2000
Ignore = ['^sk-']
[[Token]]
Secret = "both"
Allow = "read-write"
[[Token]]
Secret = "reader"
Allow = "read"
Channels = ["default", "wörk"]
[[Token]]
Secret = "writer"
Allow = "write"`;

async function setUp(place = '0', config = {}) {
  const relay = await testRelay();
  const user = relay.machine();
  user.configure({ Connect: relay.address, Channel: 'desk', ...config }, SETTINGS);
  const agent = await startAgent(user, ['-api', place]);
  const { api } = agent.events('ready')[0];
  async function ask(
    token,
    { body, headers = {}, path = '/api/clipboard', method = body === undefined ? 'GET' : 'POST' } = {},
  ) {
    const where =
      place === '0' ? { host: '127.0.0.1', port: api.split(':')[1] } : { socketPath: user.path(api) };
    const request = http.request({
      ...where,
      path,
      method,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
    const [response] = await once(request.end(body), 'response');
    const bytes = Buffer.concat(await response.toArray());
    return { status: response.statusCode, text: text(bytes), bytes };
  }
  function connect(query, options?) {
    const socket = new WebSocket(`ws://${api}/ws?${query}`, options);
    onTestFinished(() => socket.terminate());
    const frames = [];
    socket.on('message', (data, isBinary) => frames.push(isBinary ? data : text(data)));
    const closed = new Promise((resolve) =>
      socket.on('close', resolve).on('error', ({ message }) => resolve(message)),
    );
    return { socket, closed, gets: (...expected) => expect.poll(() => frames).toEqual(expected) };
  }
  return { relay, client: relay.client({ channel: 'desk' }), user, agent, api, ask, connect };
}

test('it stores and gives clips, on its own channel and by namespace', async () => {
  const { client, ask } = await setUp();
  expect(await ask('both')).toMatchObject({ status: 200, text: '' });
  expect(await ask('both', { body: 'déjà' })).toMatchObject({ status: 200, text: 'ok' });
  expect(text(await client.paste())).toBe('déjà');
  expect((await ask('reader', { headers: { 'x-copa-namespace': 'default' } })).text).toBe('déjà');
  const headers = { 'x-copa-namespace': Buffer.from('wörk').toString('latin1'), 'x-copa-ttl': '90' };
  await ask('writer', { body: noise(2000), headers });
  expect(digest((await ask('reader', { headers })).bytes)).toBe(digest(noise(2000)));
  const [{ time, expires }] = await client.history({ channel: 'wörk' });
  expect(expires - time).toBe(90_000);
});

test('each refusal has its status, and stores nothing', async () => {
  const { relay, client, ask } = await setUp();
  await client.copy('kept');
  await client.copy(noise(2001), { channel: 'large' });
  const body = 'x';
  const cases = [
    [401, undefined, {}],
    [401, 'wrong', { body }],
    [401, 'reader', { body }],
    [401, 'writer', {}],
    [404, 'reader', { headers: { 'x-copa-namespace': 'other' } }],
    [404, 'both', { path: '/api/other' }],
    [405, 'both', { method: 'DELETE' }],
    [413, 'both', { body: noise(2001) }],
    [413, 'both', { body: noise(2001), headers: { 'transfer-encoding': 'chunked' } }],
    [413, 'both', { headers: { 'x-copa-namespace': 'large' } }],
    [400, 'both', { body, headers: { 'x-copa-namespace': 'n'.repeat(200) } }],
    [400, 'both', { body, headers: { 'x-copa-ttl': 'soon' } }],
    [400, 'both', { body: '' }],
    [403, 'both', { body: 'sk-secret' }],
    [403, 'both', { body, headers: { host: 'rebound.example.org' } }],
    [403, 'both', { body, headers: { origin: 'https://example.org' } }],
    [403, 'both', { body, headers: { origin: 'null' } }],
    [403, 'both', { headers: { 'sec-fetch-site': 'cross-site' } }],
  ];
  const answers = await Promise.all(cases.map(([, token, request]) => ask(token, request)));
  expect(answers.map(({ status }) => status)).toEqual(cases.map(([status]) => status));
  expect(text(await client.paste())).toBe('kept');
  await relay.stop();
  expect((await ask('both', { body })).status).toBe(502);
});

test('a private socket needs no token, and only who may write spends a read-once clip', async () => {
  const { client, user, ask } = await setUp('./api.sock');
  expect(fs.statSync(user.path('api.sock')).mode & 0o777).toBe(0o600);
  await client.copy('secret', { once: true });
  expect((await ask('reader')).text).toBe('');
  await expect.poll(async () => (await ask()).text).toBe('secret');
  expect([(await ask()).text, (await ask(undefined, { headers: { host: 'a.example.org' } })).status]).toEqual(
    ['', 403],
  );
});

test('/ws gives the present text and each new one, and stores a writer’s frames in order', async () => {
  const { client, connect } = await setUp('0', { Keep: 9 });
  await client.copy('present');
  const [reader, other, writer] = ['token=reader', 'token=reader&namespace=w%C3%B6rk', 'token=writer'].map(
    (query) => connect(query),
  );
  await Promise.all([reader.gets('present'), other.gets('')]);
  await client.copy(noise(100));
  await client.copy('hidden', { once: true, keep: 9 });
  await expect.poll(() => writer.socket.readyState).toBe(WebSocket.OPEN);
  for (const words of ['one', 'two ✓', 'three']) writer.socket.send(words);
  writer.socket.close();
  await reader.gets('present', 'one', 'two ✓', 'three');
  await Promise.all([writer.gets(), other.gets('')]);
  reader.socket.send('no');
  expect(await reader.closed).toBe(1008);
});

test('/ws refuses a wrong token, a page, a large frame, and one socket too many', async () => {
  const { api, ask, connect } = await setUp();
  expect(await connect('token=wrong').closed).toMatch(/401/);
  expect(await connect('token=reader&namespace=other').closed).toMatch(/404/);
  expect(await connect('token=both', { origin: 'https://example.org' }).closed).toMatch(/403/);
  const sockets = Array.from({ length: 16 }, () => connect('token=both'));
  await Promise.all(sockets.map(({ gets }) => gets('')));
  expect(await connect('token=both').closed).toMatch(/503/);
  sockets[0].socket.send('x'.repeat(2001));
  expect(await sockets[0].closed).toBe(1009);
  const idle = await Promise.all(Array.from({ length: 32 }, () => rawSocket(api)));
  await expect(ask('both')).rejects.toThrow(/hang up|ECONNRESET|EPIPE/);
  for (const socket of idle) socket.destroy();
  await expect.poll(() => ask('both').catch(() => {})).toMatchObject({ status: 200 });
});

test('a port needs a token, and another address a certificate', async () => {
  const user = (await testRelay()).machine();
  await fails(user.run(['sync', '-api', '0']), /a port needs a \[\[Token\]\]/);
  user.configure({}, SETTINGS);
  await fails(user.run(['sync', '-api', '192.0.2.1:0']), /needs TlsCert/);
  user.configure({}, '[[Token]]\nSecret = "abc"');
  await fails(user.run(['sync', '-api', '0']), /Allow in \[\[Token\]\] number 1/);
});

test('no headers admit a request without a token’s secret', () => {
  const door = { tokens: [{ secret: 'the secret', allow: 'read' }], isSocket: false, channel: '' };
  const value = fc.oneof(
    fc.string(),
    fc.constantFrom('localhost', '[::1]:1', 'http://localhost', 'Bearer ', 'Bearer the secre', 'none'),
  );
  const names = ['host', 'origin', 'authorization', 'x-copa-namespace', 'sec-fetch-site'];
  fc.assert(
    fc.property(
      fc.record(Object.fromEntries(names.map((name) => [name, value])), { requiredKeys: [] }),
      value,
      (headers, token) => {
        expect(() => admit({ headers }, new URLSearchParams({ token }), door)).toThrow(
          expect.objectContaining({ status: expect.toBeOneOf([401, 403]) }),
        );
      },
    ),
  );
});
