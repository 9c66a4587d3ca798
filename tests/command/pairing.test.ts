import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { invite, join } from '../../client/devices/pairing.js';
import { makeCode, parseCode } from '../../protocol/pairing/code.js';
import { giveKeys, takeKeys } from '../../protocol/sealing/pairing.js';
import { Slot } from '../../protocol/slot.js';
import { Rate } from '../../server/admission/rate.js';
import { JOIN_RATE } from '../../server/pairing/exchanges.js';
import { clientContext } from '../../src/config/client.js';
import { parseConfig, PkError } from '../../src/index.js';
import vectors from '../fixtures/pairing-v1.json';
import { event, failureOf, flipped, hex, noise, unhex } from '../support/bytes.js';
import { keys, middlebox, rawSocket, testRelay, unmarked } from '../support/relay.js';
import { fails, KEYS, machine, ok } from '../support/sandbox.js';

async function inviting(user, args = []) {
  const inviter = user.start(['invite', '-json', ...args]);
  await inviter.until('stdout', /\n/);
  return { ...inviter, ...JSON.parse(inviter.read('stdout')) };
}

const mistaken = (code) => code.replace(/\w+$/, (word) => (word === 'zoo' ? 'zero' : 'zoo'));

test('a new machine joins by the code, in any case and spacing, and the relay sees no key', async () => {
  const relay = await testRelay();
  const tap = await middlebox(relay.address);
  const first = machine({
    Connect: tap.address,
    DeviceName: 'laptop',
    EncryptSkID: 9007199254740993n,
    Channel: 'home',
  });
  const { code, command, done } = await inviting(first);
  expect(code).toMatch(/^\d+-[a-z]+-[a-z]+-[a-z]+$/);
  expect(command).toBe(`pk join ${tap.address} ${code}`);

  const second = machine();
  expect(await ok(second.run(['join', tap.address, ...code.toUpperCase().split('-')]))).toMatch(
    /^Joined laptop\./,
  );
  expect(await ok(done)).toMatch(/"event":"paired","device":".+"/);
  expect(fs.statSync(second.file).mode & 0o777).toBe(0o600);
  expect(parseConfig(fs.readFileSync(second.file))).toEqual({
    ...keys,
    connect: tap.address,
    encryptSkId: 9007199254740993n,
    channel: 'home',
  });
  await ok(first.run(['copy'], 'hello'));
  expect(await ok(second.run([]))).toBe('hello');

  const wire = Buffer.concat([...tap.seen.client, ...tap.seen.relay]);
  for (const secret of [KEYS.SignSk, KEYS.EncryptSk, unhex(KEYS.EncryptSk), code, 'laptop'])
    expect(wire.includes(secret)).toBe(false);
  await fails(machine().run(['join', tap.address, code]), /expired or been used/);
});

test('join reads the code from its input when it is left out, and works over a WebSocket', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const { code, done } = await inviting(relay.machine());
  const second = machine();
  await ok(second.run(['join', `ws://${relay.httpAddress}/`], ` ${code.replaceAll('-', ' ')} \n`));
  await ok(done);
  expect(await ok(second.sh('echo x | pk copy && pk'))).toBe('x\n');
});

test('join takes the invitation’s link whole, and keeps its address without the code', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const { page, done } = await inviting(relay.machine());
  const second = machine();
  await ok(second.run(['join', page]));
  await ok(done);
  expect(parseConfig(fs.readFileSync(second.file)).connect).toBe(`ws://${relay.httpAddress}/`);
  expect(await ok(second.sh(`echo x | pk copy && pk -connect '${page}'`))).toBe('x\n');
  await fails(machine().run(['join', relay.httpAddress, '1-zoo-zoo-zoo']), /needs http:\/\/ or https:\/\//);
});

test.each([
  // A sound code alone would be looked for by multicast, which only tests/system/lan.test.ts may send.
  ['7-maple-orbit-tigre', /word 3 of the code is misspelt/],
  ['7 maple orbitt tiger', /word 2 of the code is misspelt/],
  ['7-maple-orbit-tiger 127.0.0.1:1', /is an invitation's code/],
  ['127.0.0.1:1/#7-maple-orbit-tiger', /the address given to join must be/],
  ['http://127.0.0.1:1/#7-maple-orbit-tiger', /cannot reach the relay at ws:\/\/127.0.0.1:1\/: /],
])('join %s fails without showing the code', async (line, pattern) => {
  expect(await fails(machine().run(['join', ...line.split(' ')]), pattern)).not.toContain('maple');
});

test('a relay that listens only on loopback is said to, whatever the inviter’s file has', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const inviter = relay.machine({ Listen: relay.address.replace('127.0.0.1', '0.0.0.0') }).start(['invite']);
  await inviter.until('stdout', /ten minutes/);
  expect(inviter.read('stdout')).toMatch(
    /pk join 127\.0\.0\.1:\d+ \d+-.*only on loopback.*Listen = "0\.0\.0\.0:/s,
  );
  expect(inviter.read('stdout')).not.toMatch(/On the other machine|phone/);
});

test('a wrong code spends the invitation, and a misspelt word or an existing file does not', async () => {
  const relay = await testRelay();
  const { code, done } = await inviting(relay.machine());
  const second = machine();
  await fails(second.run(['join', relay.address, `${code}x`]), /word 3 of the code is misspelt/);
  await fails(machine({ Psk: '00'.repeat(32) }).run(['join', relay.address, code]), /already exists/);
  await fails(second.run(['join', relay.address, mistaken(code)]), /codes differ/);
  expect(await done).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('wrong code, so it is spent'),
  });
  await fails(second.run(['join', relay.address, code]), /expired or been used/);
  expect(fs.existsSync(second.file)).toBe(false);
});

test('an invitation expires, ends with its inviter, and needs a pk relay and its Psk', async () => {
  const brief = await testRelay({ limits: { invitationLife: 100 } });
  expect((await brief.machine().run(['invite'])).stderr).toMatch(/nobody joined/);
  const relay = await testRelay();
  const { code, kill } = await inviting(relay.machine());
  await kill();
  await relay.until({ clients: 0 });
  await fails(machine().run(['join', relay.address, code]), /expired or been used/);
  await fails(relay.machine({ Psk: '00'.repeat(32) }).run(['invite']), /closed the handshake/);
  await fails((await testRelay(unmarked)).machine().run(['invite']), /the relay is piknik/);
});

test('joins are limited in rate, for each network and in all', async () => {
  const dialer = clientContext({ ...keys, connect: (await testRelay()).address });
  const codes = [];
  for (let i = 0; i < 11; i++)
    codes.push((await failureOf(join(dialer, '1-zoo-zoo-zoo', async () => {}))).code);
  expect(codes).toEqual([...Array(10).fill('code'), 'limit']);

  const rate = new Rate(JOIN_RATE);
  const allowed = Array.from({ length: 700 }, (_, index) => rate.allows(`2001:db8:${index}::1`, 0));
  expect([allowed.filter(Boolean).length, rate.allows('::1', 59_999), rate.allows('::1', 60_000)]).toEqual([
    600,
    false,
    true,
  ]);
});

test('a joiner’s messages are limited in size', async () => {
  const relay = await testRelay();
  const invited = event();
  const inviter = failureOf(
    invite(clientContext({ ...keys, connect: relay.address }), async ({ code }) => invited.resolve(code), {}),
  );
  const request = Buffer.concat([
    Buffer.from('J\x01\0\0\0\0'),
    unhex(vectors.messages[0]),
    Buffer.from([0xff, 0xff]),
  ]);
  request.writeUInt32LE(parseInt(await invited), 2);
  const socket = (await rawSocket(relay.address)).resume();
  socket.write(request);
  await Promise.all([socket.gone, inviter]);
  expect(relay.log.map(({ message }) => message)).toContain('a pairing message is of a wrong size');
});

/** Both ends, with counted randomness, and `tamper(message, index)` between them. */
async function pair(joinerCode, tamper = (message) => message) {
  const messages = [];
  const wires = [new Slot(), new Slot()];
  const party = (side, code, seed) => {
    const incoming = wires[side][Symbol.asyncIterator]();
    const send = async (message) =>
      void wires[1 - side].put(tamper(message, messages.push(hex(message)) - 1)).catch(() => {});
    return {
      code: parseCode(code),
      random: (length) => new Uint8Array(length).fill(seed++),
      carrier: { send, receive: async () => (await incoming.next()).value },
    };
  };
  const shared = Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, unhex(key)]));
  const hangUp = (error) => (wires.forEach((wire) => wire.fail(error)), error.code);
  const results = await Promise.all([
    giveKeys(party(0, vectors.code, 1), { ...shared, keyId: noise(8), channel: '', device: 'laptop' }).catch(
      hangUp,
    ),
    takeKeys(party(1, joinerCode, 11), 'phone', async () => {}).then(
      ({ encryptSk }) => hex(encryptSk),
      hangUp,
    ),
  ]);
  return { results, messages };
}

test('the frozen pairing is reproduced', async () => {
  expect(await pair(vectors.code)).toEqual({
    results: ['phone', keys.encryptSk],
    messages: vectors.messages,
  });
});

test('no key is sent before both ends have confirmed the code, whatever the relay changes', async () => {
  const attempts = [
    pair(mistaken(vectors.code)),
    ...[
      [0, 0],
      [0, 40],
      [1, 0],
      [1, 40],
      [2, 0],
      [2, 40],
    ].map(([target, at]) =>
      pair(vectors.code, (message, index) => (index === target ? flipped(message, at) : message)),
    ),
    pair(vectors.code, (message, index) =>
      index === 0 ? Buffer.concat([message.subarray(0, 27), Buffer.alloc(32)]) : message,
    ),
  ];
  for (const { results, messages } of await Promise.all(attempts)) {
    expect(messages.length).toBeLessThanOrEqual(3);
    expect(results[0]).toMatch(/^(code|unverified)$/);
  }
});

test('any code reads back as it was made, and any text is a code or a typed error', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 99_999 }),
      fc.nat(255),
      fc.constantFrom(' ', ' - ', '–', '\u00a0'),
      fc.string({ unit: 'binary' }),
      (number, seed, gap, junk) => {
        const code = makeCode(number, (length) => noise(length, seed++ % 256));
        expect(parseCode(` ${code.text.toUpperCase().replaceAll('-', gap)}\n`)).toEqual(code);
        expect(() => parseCode(junk)).toThrow(PkError);
      },
    ),
  );
});
