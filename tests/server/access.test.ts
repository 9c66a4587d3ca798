import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { invite } from '../../client/devices/pairing.js';
import { clientContext } from '../../src/config/client.js';
import { relaySettings } from '../../src/config/relay.js';
import { generateKeys, parseConfig } from '../../src/index.js';
import { failureOf, hex, noise, text } from '../support/bytes.js';
import { keys, testRelay, unmarked } from '../support/relay.js';
import { fails, KEYS, machine, ok, temporaryFolder, toml } from '../support/sandbox.js';

const entry = (name, allow, seed, signPk = keys.signPk) => ({
  name,
  allow,
  psk: hex(noise(32, seed)),
  signPk,
});
const [READER, WRITER] = [entry('reader', 'read', 1), entry('writer', 'write', 2)];
const outcome = (work) =>
  work.then(
    () => 'done',
    ({ code }) => code,
  );

test('a reader and a writer can each do only their part', async () => {
  const relay = await testRelay({ access: [READER, WRITER] });
  const everything = async ({ psk }) => {
    const client = relay.client({ psk });
    await relay.client().copy('secret', { channel: 'once', once: true });
    await relay.client().copy('x');
    const stop = new AbortController();
    const waits = () => {
      const controller = new AbortController();
      const abort = () => controller.abort();
      return { signal: controller.signal, onWaiting: abort, onWatching: abort };
    };
    return {
      paste: await outcome(client.paste()),
      history: await outcome(client.history()),
      list: await outcome(client.list()),
      watch: await outcome(client.watch(waits())[Symbol.asyncIterator]().next()),
      pull: await outcome(client.pull({ ...waits(), channel: 'pulled' })),
      once: await outcome(client.paste({ channel: 'once' })),
      move: await outcome(client.move()),
      clearOne: await outcome(client.clear({ item: 1 })),
      copy: await outcome(client.copy('y')),
      clear: await outcome(client.clear()),
      push: await outcome(client.push('y')),
      invite: await outcome(
        invite(clientContext({ ...keys, psk, connect: relay.address }), async () => stop.abort(), {
          signal: stop.signal,
        }),
      ),
    };
  };
  const denied = Object.fromEntries(
    'paste history list watch pull once move clearOne copy clear push invite'
      .split(' ')
      .map((name) => [name, 'denied']),
  );
  expect(await everything(READER)).toEqual({
    ...denied,
    paste: 'done',
    history: 'done',
    list: 'done',
    watch: 'aborted',
    pull: 'aborted',
  });
  expect(await everything(WRITER)).toEqual({ ...denied, copy: 'done', clear: 'done', push: 'no-receivers' });
  expect(text(await relay.client().paste({ channel: 'once' }))).toBe('secret');
});

test('the rights hold in piknik’s protocol too', async () => {
  const dataDir = temporaryFolder();
  const first = await testRelay({ dataDir });
  await first.client().copy('secret', { once: true });
  await first.stop();
  const relay = await testRelay({ ...unmarked, dataDir, access: [READER, WRITER] });
  const [reader, writer] = [READER, WRITER].map(({ psk }) => relay.client({ psk, dataTimeout: 1 }));
  expect([await outcome(reader.paste()), text(await relay.client().paste())]).toEqual(['empty', 'secret']);
  await writer.copy('kept');
  const refused = [
    reader.copy('y'),
    reader.move(),
    reader.push('y'),
    writer.paste(),
    writer.move(),
    writer.pull(),
  ];
  expect(await Promise.all(refused.map(outcome))).toEqual(Array(6).fill('connection-lost'));
  expect(text(await reader.paste())).toBe('kept');
});

test('groups see nothing of each other, and each has its quota, among many entries', async () => {
  const other = generateKeys();
  const filler = Array.from({ length: 200 }, (_, index) => entry(`device ${index}`, 'read', index));
  const relay = await testRelay({
    maxStoreBytes: 1000,
    access: [...filler, { ...other, name: 'other', allow: 'read-write' }],
  });
  // The same EncryptSk gives the same channel ids, so only the relay keeps them apart.
  const theirs = relay.client({ ...other, encryptSk: keys.encryptSk });
  await relay.client().copy(noise(800));
  const pulled = relay.client().pull();
  await relay.until({ waiting: 1 });
  expect([await outcome(theirs.paste()), await theirs.list(), await outcome(theirs.push('x'))]).toEqual([
    'empty',
    [],
    'no-receivers',
  ]);
  await theirs.copy(noise(800, 1));
  await theirs.clear();
  await relay.client().push('ours');
  expect([text(await pulled), hex(await relay.client({ psk: filler[199].psk }).paste())]).toEqual([
    'ours',
    hex(noise(800)),
  ]);
  expect(await outcome(relay.client({ psk: noise(32, 255) }).paste())).toBe('handshake');
});

test('grant, SIGHUP and revoking, with a bad file in between', async () => {
  const host = machine({});
  const relay = await host.serve(['-json']);
  const owner = machine({ Connect: relay.address, EncryptSkID: 7 });
  const [, block, file] = (await ok(owner.run(['grant', 'kiosk', '-allow', 'read']))).split(/^# \d.*$/m);
  expect(block).not.toMatch(/SignSk|EncryptSk/);
  expect(file).not.toContain('SignSk');
  const kiosk = machine();
  fs.writeFileSync(kiosk.file, file);
  await fails(kiosk.run([]), /closed the handshake/);

  const reload = async (more, expected) => {
    host.configure({}, more);
    relay.child.kill('SIGHUP');
    await expect.poll(() => relay.read('stderr').trimEnd().split('\n').at(-1)).toMatch(expected);
  };
  await reload(block, /reloaded 2 keys/);
  const [watch, ownWatch] = [kiosk, owner].map((user) => user.start(['watch', '-json']));
  await Promise.all([watch, ownWatch].map((each) => each.until('stderr', /watching/)));
  await reload(block.replace('"read"', '"all"'), /number 1: Allow must be.*earlier keys stay in force/);
  await ok(owner.run(['copy'], 'menu'));
  expect(await ok(kiosk.run([]))).toBe('menu');

  await reload('', /reloaded 1 key, and ended 1 session/);
  expect(await watch.done).toMatchObject({ code: 1, stderr: expect.stringContaining('"code":"denied"') });
  await fails(kiosk.run([]), /closed the handshake/);
  expect(ownWatch.read('stderr')).not.toContain('reconnecting');
  for (const line of relay.read('stderr').trimEnd().split('\n'))
    expect(JSON.parse(line)).toMatchObject({ time: expect.any(String), event: expect.any(String) });
});

describe('[[Access]]', () => {
  const read = (top, ...entries) =>
    relaySettings(parseConfig(toml(top) + entries.map((each) => `[[access]]\n${toml(each)}`).join('')))
      .access;

  test('is read in any letter case, and can stand without a top-level Psk', () => {
    expect(read({}, { ...READER, allow: 'Read-Write' })).toMatchObject([
      { name: 'reader', allow: 'read-write' },
    ]);
  });

  test.each([
    [{ ...READER, psk: KEYS.Psk }, /"main" and "reader" have the same Psk/],
    [{ ...READER, allow: undefined }, /number 1: Allow must be/],
    [{ ...READER, name: '' }, /Name must have/],
    [{ ...READER, signPk: 'ab' }, /number 1: SignPk has 2 hex digits/],
  ])('is refused when it is faulty', (faulty, message) => {
    expect(() => read(KEYS, faulty)).toThrow(message);
  });
});

test('/metrics counts without naming anything, and /healthz follows the data folder', async () => {
  const dataDir = temporaryFolder();
  const relay = await testRelay({ dataDir, metricsListen: '127.0.0.1:0', access: [READER] });
  const get = (path) => fetch(`http://${relay.metricsAddress}${path}`);
  await relay.client().copy('x', { channel: 'work' });
  await failureOf(relay.client({ psk: READER.psk }).clear());
  const metrics = await (await get('/metrics')).text();
  for (const line of [
    'pk_clips 1',
    'pk_store_bytes 70',
    'pk_requests_total{operation="copy"} 1',
    'pk_failures_total{code="denied"} 1',
  ]) {
    expect(metrics.split('\n')).toContain(line);
  }
  expect(metrics).not.toMatch(/channel|reader|[\da-f]{32}/);
  expect([(await get('/healthz')).status, (await get('/other')).status]).toEqual([200, 404]);
  fs.rmSync(dataDir, { recursive: true });
  expect((await get('/healthz')).status).toBe(503);
});
