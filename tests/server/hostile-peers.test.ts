import fc from 'fast-check';
import { expect, test } from 'vitest';
import { u64 } from '../../crypto/bytes.js';
import { encodeGreeting, hello, requestMac } from '../../protocol/piknik/handshake.js';
import { Reader } from '../../protocol/reader.js';
import { networkOf } from '../../server/admission/slots.js';
import { failureOf, MiB, noise, text, unhex } from '../support/bytes.js';
import { keys, rawSocket, testRelay } from '../support/relay.js';

const psk = unhex(keys.psk);
const greeting = (version = 7) => encodeGreeting(hello(psk, version, noise(32)));

/** A socket that has done the handshake, and the MAC for its request. */
async function greeted(address, version = 7) {
  const socket = await rawSocket(address);
  socket.write(greeting(version));
  const answer = await Reader.over(
    socket.iterator({ destroyOnReturn: false }),
    () => new Error('closed'),
  ).own(65);
  socket.on('readable', () => socket.read());
  const request = (opcode, fields = []) =>
    Buffer.concat([
      Buffer.from(opcode),
      requestMac({ psk, version, h1: answer.subarray(33) }, opcode.charCodeAt(0), fields),
    ]);
  return { socket, request };
}

const copyHeader = (request, length) =>
  Buffer.concat([request('S', [u64(1), noise(64)]), length, u64(1), noise(64)]);

test('no bytes, at any stage of a connection, harm the relay or its clip', async () => {
  const relay = await testRelay();
  await relay.client().copy('intact');
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom('cold', 'greeted', 'copying', 'S', 'G', 'P', 'L', 'X'),
      fc.uint8Array({ maxLength: 400, size: 'max' }),
      async (stage, junk) => {
        const { socket, request } =
          stage === 'cold'
            ? { socket: (await rawSocket(relay.address)).resume() }
            : await greeted(relay.address);
        if (stage === 'copying') socket.write(copyHeader(request, u64(junk.length)));
        if (stage.length === 1) socket.write(stage);
        await socket.end(junk).gone;
      },
    ),
  );
  expect(text(await relay.client().paste())).toBe('intact');
  expect(relay.log.filter(({ code }) => code === 'internal')).toEqual([]);
  await relay.until({ clients: 0, strangers: 0 });
});

test('an announced length of 2^64 - 1 allocates nothing, and leaves the clip', async () => {
  const relay = await testRelay();
  await relay.client().copy('intact');
  const { socket, request } = await greeted(relay.address);
  await socket.end(Buffer.concat([copyHeader(request, Buffer.alloc(8, 0xff)), noise(1000)])).gone;
  expect(text(await relay.client().paste())).toBe('intact');
  expect(relay.log.filter(({ code }) => code === 'internal')).toEqual([]);
});

test('a stream is refused under version 6', async () => {
  const relay = await testRelay();
  const { socket, request } = await greeted(relay.address, 6);
  socket.write(request('L'));
  await socket.gone;
  expect(relay.log.at(-1).message).toBe('a stream needs version 7');
});

test('silence, a trickle and a replayed hello all end at the handshake’s deadline', async () => {
  const relay = await testRelay({ timeout: 0.3 });
  const [silent, trickling, replaying] = await Promise.all([0, 1, 2].map(() => rawSocket(relay.address)));
  let sent = 0;
  const trickle = setInterval(() => trickling.write(greeting().subarray(sent, Math.min(++sent, 64))), 100);
  replaying.write(greeting());
  await Promise.all([silent, trickling, replaying].map((socket) => socket.resume().gone));
  clearInterval(trickle);
  expect(relay.log.filter(({ code }) => code === 'timeout')).toHaveLength(3);
});

test('an upload that stops ends at the data timeout', async () => {
  const relay = await testRelay({ dataTimeout: 0.2 });
  const { socket, request } = await greeted(relay.address);
  socket.write(copyHeader(request, u64(1000)));
  await socket.gone;
  expect(relay.log.at(-1)).toMatchObject({ code: 'timeout' });
});

test('a flood of strangers is capped, and a real client still gets in', async () => {
  const relay = await testRelay({ timeout: 100, maxClients: 1, limits: { maxStrangers: 10 } });
  const flood = [];
  for (let i = 0; i < 60; i++) flood.push((await rawSocket(relay.address)).resume());
  await Promise.all(flood.slice(0, 50).map((socket) => socket.gone));
  await relay.until({ strangers: 10 });
  expect(await relay.client().copy('in')).toMatchObject({ size: 2 });
  expect(relay.log.length).toBeLessThanOrEqual(22);
  await relay.stop();
  expect(relay.log).toContainEqual(expect.objectContaining({ event: 'suppressed' }));
});

// Only Linux routes all of 127.0.0.0/8 to loopback.
test.runIf(process.platform === 'linux')(
  'a flood from one address pushes out no stranger from another',
  async () => {
    const relay = await testRelay({ timeout: 100, limits: { maxStrangers: 5 } });
    const slow = await greeted(relay.address);
    const flood = [];
    for (let i = 0; i < 20; i++)
      flood.push((await rawSocket(relay.address, { localAddress: '127.0.0.2' })).resume());
    await flood[15].gone;
    slow.socket.write(slow.request('L'));
    await relay.until({ waiting: 1 });
  },
);

test('addresses are grouped by IPv4 address or IPv6 /64', () => {
  const addresses = [
    '::ffff:192.0.2.1',
    '192.0.2.1',
    '2001:db8:0:1::5',
    '2001:db8::1:a:b:c:d',
    '2001:db8::5',
    '::1',
  ];
  expect(addresses.map(networkOf)).toEqual([
    '192.0.2.1',
    '192.0.2.1',
    '2001:db8:0:1',
    '2001:db8:0:1',
    '2001:db8:0:0',
    '0:0:0:0',
  ]);
});

test('-maxclients refuses the client past it, and -maxlen the clip', async () => {
  const relay = await testRelay({ maxClients: 1, maxClipBytes: MiB });
  await relay.client().copy(noise(MiB - 32));
  await relay.until({ clients: 0 });
  expect((await failureOf(relay.client().copy(noise(MiB - 31)))).message).toContain('-maxlen');
  await relay.until({ clients: 0 });
  const pulled = failureOf(relay.client().pull());
  await relay.until({ waiting: 1 });
  await failureOf(relay.client().copy('x'));
  expect(relay.log.at(-1).message).toContain('-maxclients');
  await Promise.all([relay.stop(), pulled]);
});
