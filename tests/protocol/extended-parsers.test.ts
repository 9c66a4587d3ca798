import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openConnection } from '../../client/connection/connection.js';
import { gather } from '../../client/streams/gather.js';
import { PkError } from '../../protocol/errors.js';
import { chunkedHeader } from '../../protocol/extended/chunks.js';
import { encodeJson } from '../../protocol/extended/json.js';
import { decodeMessage } from '../../protocol/extended/messages.js';
import { Session } from '../../protocol/extended/session.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { openManifest, sealManifest } from '../../protocol/sealing/manifest.js';
import { clientContext } from '../../src/config/client.js';
import { createClient } from '../../src/index.js';
import { collect, failureOf, flipped, hex, inPieces, noise, readerOf, text } from '../support/bytes.js';
import { falseRelay } from '../support/false-relay.js';
import { keys, testRelay } from '../support/relay.js';

const keyring = clientContext(keys).identity.keys;
const CHANNEL = 'ab'.repeat(32);
const split = fc.integer({ min: 1, max: 300 });

const TYPES =
  'ping refused data end done release copy commit ack stored paste clip confirm history list channel clear watch watching push pull accepted stream receipt delivered status report invite invited pair link linked links listed unlink about described offer bypass left'.split(
    ' ',
  );
const maybe = (...values) => fc.constantFrom(undefined, ...values, ...values);
const number = maybe(0, 1, 2, 32, 69, 2 ** 53 - 1, 2 ** 53, -1, 1.5);

/** Mostly well-formed, so that it gets past the first check. */
const message = fc.record({
  type: fc.constantFrom(...TYPES),
  channel: fc.constantFrom('', '', CHANNEL, CHANNEL, '../x'),
  head: fc.constantFrom(
    noise(64),
    chunkedHeader('clip', keyring.keyId, CHANNEL, noise(32)),
    chunkedHeader('stream', keyring.keyId, CHANNEL, noise(32)),
  ),
  claim: fc.constant('cd'.repeat(16)),
  manifest: maybe(noise(1), noise(616)),
  code: fc.constant('busy'),
  reason: fc.string(),
  length: number,
  sequence: number,
  time: number,
  offset: maybe(undefined, 0, 100),
  after: maybe(0),
  unconfirmed: maybe(0),
  item: maybe(undefined, 1),
  move: fc.boolean(),
  resume: fc.boolean(),
  once: fc.boolean(),
});

const conversation = fc.array(
  fc.oneof(
    { weight: 3, arbitrary: message },
    { weight: 1, arbitrary: fc.uint8Array({ minLength: 1, maxLength: 100 }) },
  ),
  { maxLength: 5 },
);

async function say(session, steps) {
  for (const step of steps) await (step instanceof Uint8Array ? session.sendData(step) : session.send(step));
}

test('any bytes are a message or a typed error', () => {
  const encoded = fc.oneof(fc.uint8Array(), fc.json().map(Buffer.from), message.map(encodeJson));
  fc.assert(
    fc.property(encoded, (bytes) => {
      try {
        return TYPES.includes(decodeMessage(bytes).type);
      } catch (error) {
        return error instanceof PkError;
      }
    }),
  );
});

test('an unknown field is ignored unless it is critical, and an unknown type is unsupported', () => {
  const decode = (value) => () => decodeMessage(encodeJson(value));
  expect(decode({ type: 'ack', offset: 1, novel: 2, critical: ['offset'] })()).toEqual({
    type: 'ack',
    offset: 1,
  });
  expect(decode({ type: 'ack', offset: 1, novel: 2, critical: ['novel'] })).toThrow('newer pk');
  expect(decode({ type: 'constructor' })).toThrow('newer pk');
});

test('nothing that an authenticated client says harms the relay, or leaves anything behind', async () => {
  const relay = await testRelay();
  await relay.client().copy('intact', { channel: 'work' });
  const context = clientContext({ ...keys, connect: relay.address });
  await fc.assert(
    fc.asyncProperty(conversation, async (steps) => {
      const connection = await openConnection(context, 6, undefined);
      await say(connection.session, steps).catch(() => {});
      await connection.transport.finish(new Error('over'), 30_000);
      connection.close();
    }),
  );
  await relay.until({ clients: 0, strangers: 0, waiting: 0, streams: 0, clips: 1, bytes: 75 });
  expect(relay.log.filter(({ code }) => code === 'internal')).toEqual([]);
  expect(text(await relay.client().paste({ channel: 'work' }))).toBe('intact');
});

test('nothing that a relay says gets content out of a client, or an untyped error', async () => {
  let script;
  const connect = await falseRelay((session) => say(session, script));
  await fc.assert(
    fc.asyncProperty(
      conversation,
      fc.constantFrom('paste', 'move', 'pull'),
      fc.constantFrom('', 'work'),
      async (steps, call, channel) => {
        script = steps;
        const client = createClient({ ...keys, connect, channel, dataTimeout: 0.01 });
        expect(await failureOf(client[call]({ signal: AbortSignal.timeout(200) }))).toBeInstanceOf(PkError);
      },
    ),
  );
});

test('a relay refuses a version that it lacks, with an authenticated list of those that it has', async () => {
  const relay = await testRelay();
  const connection = await openConnection(clientContext({ ...keys, connect: relay.address }), 6, undefined);
  await connection.transport.write([Buffer.from('X\x09 and frames of a later kind')]);

  const frame = await connection.reader
    .own(6)
    .then(async (prefix) =>
      Buffer.concat([prefix, await connection.reader.own(Buffer.from(prefix).readUInt16LE())]),
    );
  connection.close();
  const receive = (version) =>
    failureOf(new Session({ reader: readerOf(frame) }, connection.handshake, 'client', version).receive());
  expect(await receive(9)).toMatchObject({
    code: 'unsupported',
    message: expect.stringContaining('speaks version 1'),
  });
  expect((await receive(1)).code).toBe('unverified');
});

test('frames cannot be replayed, reordered or reflected', async () => {
  const handshake = { psk: noise(32), h1: noise(32, 1) };
  const frames = [];
  const sender = new Session(
    { connection: { write: async (parts) => void frames.push(parts.at(-1)) } },
    handshake,
    'relay',
  );
  for (const offset of [0, 1]) await sender.send({ type: 'ack', offset });
  const receiveTwo = async (order, role = 'client') => {
    const session = new Session(
      { reader: readerOf(Buffer.concat(order.map((index) => frames[index]))) },
      handshake,
      role,
    );
    return [(await session.receive('ack')).offset, (await session.receive('ack')).offset];
  };
  expect(await receiveTwo([0, 1])).toEqual([0, 1]);
  for (const attack of [[[0, 0]], [[1, 0]], [[0, 1], 'relay']])
    expect((await failureOf(receiveTwo(...attack))).code).toBe('unverified');
});

test('a chunked stream opens however it is split, and fails if it is altered, cut or extended', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(600), split, split, fc.nat(), async (length, chunk, size, at) => {
      const header = chunkedHeader('stream', keyring.keyId, CHANNEL, noise(32, length));
      const body = await collect(
        new ChunkedContent(keyring, header).seal(keyring.signer, inPieces(noise(length), chunk + 30)).pieces,
      );
      const open = (bytes) => collect(new ChunkedContent(keyring, header).open(readerOf(bytes, size)).pieces);
      expect(hex(await open(body))).toBe(hex(noise(length)));
      for (const damaged of [
        flipped(body, at),
        body.subarray(0, at % body.length),
        Buffer.concat([body, noise(1)]),
      ]) {
        expect(await failureOf(open(damaged))).toBeInstanceOf(PkError);
      }
    }),
  );
});

test('a manifest comes back as it was sealed, hides the length of its texts, and fails if altered', () => {
  const words = fc.string({ unit: 'binary', maxLength: 10 });
  const subject = { keys: keyring, head: noise(64) };
  fc.assert(
    fc.property(
      fc.record({ channel: words, device: words, type: words, name: words, preview: words, time: fc.nat() }),
      fc.nat(),
      (manifest, at) => {
        const sealed = sealManifest(subject, keyring.signer, manifest, noise(24));
        expect([openManifest(subject, sealed, 'clip'), sealed.length]).toEqual([manifest, 616]);
        for (const damaged of [flipped(sealed, at), sealed.subarray(0, at % 616)])
          expect(() => openManifest(subject, damaged, 'clip')).toThrow(PkError);
      },
    ),
  );
});

test('gathering changes no byte, and keeps pieces within the size', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(2000), split, split, async (length, piece, size) => {
      const gathered = [];
      for await (const bytes of gather(inPieces(noise(length), piece), size))
        gathered.push(Buffer.from(bytes));
      expect(hex(Buffer.concat(gathered))).toBe(hex(noise(length)));
      expect(gathered.filter((bytes) => bytes.length === 0 || bytes.length > size)).toEqual([]);
    }),
  );
});

test('whatever a key holder puts in a manifest, it is a typed error or has a time that can be shown', () => {
  const subject = { keys: keyring, head: noise(64) };
  const valid = { channel: '', time: 1, device: 'd', type: 't' };
  const field = fc.constantFrom(
    ...Object.keys(valid),
    'expires',
    'size',
    'once',
    'name',
    'file',
    '__proto__',
  );
  const file = fc.record({ archive: fc.boolean(), mode: number, modified: number });
  fc.assert(
    fc.property(
      fc.array(fc.tuple(field, fc.oneof(fc.jsonValue(), number, file)), { maxLength: 3 }),
      (edits) => {
        try {
          const sealed = sealManifest(
            subject,
            keyring.signer,
            { ...valid, ...Object.fromEntries(edits) },
            noise(24),
          );
          const {
            time,
            expires = 0,
            file: { modified = 0 } = {},
            device,
          } = openManifest(subject, sealed, 'clip');
          return (
            typeof device === 'string' &&
            [time, expires, modified].every((at) => new Date(at).getTime() === at)
          );
        } catch (error) {
          return error instanceof PkError;
        }
      },
    ),
  );
});
