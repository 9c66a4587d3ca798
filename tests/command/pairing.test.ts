import fs from 'node:fs';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { invite, join } from '../../client/devices/pairing.js';
import { Cpace } from '../../crypto/cpace.js';
import { randomBytes } from '../../crypto/primitives.js';
import { makeCode, parseCode } from '../../protocol/pairing/code.js';
import { giveKeys, giveLink, takeKeys, takeLink } from '../../protocol/sealing/pairing.js';
import { Slot } from '../../protocol/slot.js';
import { Rate } from '../../server/admission/rate.js';
import { JOIN_RATE } from '../../server/pairing/exchanges.js';
import { meetingEnds } from '../../server/pairing/invitations.js';
import { clientContext } from '../../src/config/client.js';
import { parseConfig, PkError } from '../../src/index.js';
import hybrid from '../fixtures/pairing-hybrid-v1.json';
import vectors from '../fixtures/pairing-v1.json';
import { event, failureOf, flipped, hex, noise, text, unhex } from '../support/bytes.js';
import { asDevice } from '../support/devices.js';
import { keys, middlebox, rawSocket, testRelay, unmarked } from '../support/relay.js';
import { fails, KEYS, machine, ok } from '../support/sandbox.js';
import { derive, F, hpkeExport, integer } from '../support/second.js';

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

const SHARED = {
  ...Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, unhex(key)])),
  keyId: noise(8),
  channel: '',
  device: 'laptop',
};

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
  const hangUp = (error) => (wires.forEach((wire) => wire.fail(error)), error.code);
  const results = await Promise.all([
    giveKeys(party(0, vectors.code, 1), SHARED).catch(hangUp),
    takeKeys(party(1, joinerCode, 11), 'phone', async () => {}).then(
      ({ encryptSk }) => hex(encryptSk),
      hangUp,
    ),
  ]);
  return { results, messages };
}

/** One end, against the frozen messages of the other. */
function against(messages, seed) {
  const [sent, left] = [[], messages.map(unhex)];
  const carrier = {
    send: async (message) => void sent.push(hex(message)),
    receive: async () => left.shift(),
  };
  return {
    sent,
    code: parseCode(vectors.code),
    random: (length) => new Uint8Array(length).fill(seed++),
    carrier,
  };
}

const everyOther = (messages, start) => messages.filter((_, index) => index % 2 === start);

test('an inviter answers an older joiner with the frozen messages', async () => {
  const inviter = against(everyOther(vectors.messages, 0), 1);
  expect([await giveKeys(inviter, SHARED), inviter.sent]).toEqual(['phone', everyOther(vectors.messages, 1)]);
});

test('a joiner reproduces the frozen hybrid pairing, whose keys need the X-Wing secret', async () => {
  const joiner = against(everyOther(hybrid.messages, 1), 11);
  const { encryptSk } = await takeKeys(joiner, 'phone', async () => {});
  expect([hex(encryptSk), joiner.sent]).toEqual([keys.encryptSk, everyOther(hybrid.messages, 0)]);

  // By docs/protocol.md, from the joiner's random values.
  const [first, second, third, fourth] = hybrid.messages.map(unhex);
  const sessionId = first.subarray(0, 27);
  const cpace = new Cpace(
    { password: Buffer.from(vectors.code), context: Buffer.from('pk/1 pairing'), sessionId },
    Buffer.alloc(32, 12),
  );
  const inviter = { share: second.subarray(0, 32), associated: Buffer.from('inviter hybrid') };
  const isk = cpace.key(
    inviter.share,
    { share: cpace.share, associated: Buffer.from('joiner hybrid') },
    inviter,
  );
  const opened = (key, number, sealed) =>
    chacha20poly1305(key, Buffer.concat([integer(0, 4), integer(number, 8)])).decrypt(sealed);
  const hybridKey = opened(derive(isk, 'pk/1 pairing key'), 3, third.subarray(32)).subarray(0, 1216);
  const [enc, sealed] = [fourth.subarray(0, 1120), fourth.subarray(1120)];
  const secret = hpkeExport(Buffer.alloc(32, 13), F('pk/1 pairing secret', sessionId), enc, 32);
  expect(text(opened(derive(isk, 'pk/1 hybrid pairing key', secret, hybridKey, enc), 4, sealed))).toContain(
    keys.encryptSk,
  );
  expect(() => opened(derive(isk, 'pk/1 pairing key'), 4, sealed)).toThrow(/tag/);
});

test('nobody in between can bring two new ends to the older way', async () => {
  const instead = (target, change) =>
    pair(vectors.code, (message, index) => (index === target ? change(message) : message));
  const attempts = [
    instead(0, (message) => Buffer.concat([Buffer.alloc(8), message.subarray(8)])),
    instead(0, () => unhex(vectors.messages[0])),
    instead(1, () => unhex(vectors.messages[1])),
    instead(2, (message) => Buffer.concat([message.subarray(0, 32), message.subarray(32 + 1216)])),
    instead(3, (message) => message.subarray(1120)),
    ...[0, 1100].map((at) => instead(3, (message) => flipped(message, at))),
  ];
  for (const { results, messages } of await Promise.all(attempts)) {
    expect(results[1]).toMatch(/^(code|unverified)$/);
    expect(messages.length).toBeLessThan(5);
  }
});

test('the longest names fit a hybrid pairing, and a link that does not is refused at both ends', async () => {
  const [name, channel] = ['語'.repeat(64), 'c'.repeat(128)];
  const desk = asDevice((await testRelay()).machine({ DeviceName: name, Channel: channel, Direct: true }));
  const joiner = await desk.invite('誤'.repeat(64));
  expect([await joiner.names(), joiner.context().channel]).toEqual([[name, '誤'.repeat(64)], channel]);

  const ends = meetingEnds().map((carrier) => ({
    code: parseCode(vectors.code),
    random: randomBytes,
    carrier,
  }));
  const taking = failureOf(takeLink(ends[1])).finally(() => ends[1].carrier.close());
  expect((await failureOf(giveLink(ends[0], 'x'.repeat(1000)))).code).toBe('limit');
  expect((await taking).message).toContain('too long for a code');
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
