// Streams across cuts and switches of path. tests/system/direct.test.ts has real networks.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clientOver } from '../../client/client.js';
import { nextChunk } from '../../client/paths/path.js';
import { PkError } from '../../protocol/errors.js';
import { Session } from '../../protocol/extended/session.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { Notes } from '../../protocol/sealing/notes.js';
import { clientContext } from '../../src/config/client.js';
import {
  collect,
  digest,
  event,
  failureOf,
  flipped,
  inPieces,
  MiB,
  noise,
  readerOf,
  text,
} from '../support/bytes.js';
import { loopbackLan } from '../support/loopback-lan.js';
import { filesUnder } from '../support/links.js';
import { keys, testRelay } from '../support/relay.js';
import { temporaryFolder } from '../support/sandbox.js';

/** Cuts `connection` once it has carried `bytes`, in the middle of whatever it is carrying. Only those count that pass while `isOn`. */
function cutAfter(connection, bytes = Infinity, isOn = () => true) {
  const { read, write } = { read: connection.read, write: connection.write.bind(connection) };
  const cut = () => connection.close(new PkError('connection-lost', 'cut'));
  connection.read = async () => {
    if (!isOn()) return read();
    if (bytes <= 0) cut();
    const piece = (await read())?.subarray(0, Math.max(bytes, 1));
    bytes -= piece?.length ?? 0;
    return piece;
  };
  connection.write = async (parts) => {
    if (!isOn()) return write(parts);
    const whole = Buffer.concat(parts);
    const allowed = whole.subarray(0, Math.max(bytes, 0));
    bytes -= whole.length;
    await write([allowed]);
    if (allowed.length === whole.length) return;
    cut();
    await write([]);
  };
  return connection;
}

/** Its connections are cut after the numbers of bytes in `relay` and `direct`, in turn. With `isLost` it then reaches nothing. */
function endOn(connect, { relay = [], direct, isLost = false, isOn, ...settings } = {}) {
  const context = clientContext({ ...keys, connect, direct: direct !== undefined });
  const [relayCuts, directCuts] = [[...relay], [...(direct ?? [])]];
  let isFirst = true;
  return clientOver({
    ...context,
    ...settings,
    async connect(signal) {
      if (isLost && !isFirst && relayCuts.length === 0) throw new Error('no network');
      isFirst = false;
      return cutAfter(await context.connect(signal), relayCuts.shift(), isOn);
    },
    lan: async () => loopbackLan({ wrap: (connection) => cutAfter(connection, directCuts.shift()) }),
  });
}

function spyOn(...args) {
  const spy = vi.spyOn(...args);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const cuts = fc.array(fc.oneof(fc.nat(600), fc.nat(40_000), fc.nat(1.5 * MiB)), { maxLength: 3 });
const end = fc.record({ relay: cuts, direct: fc.option(cuts, { nil: undefined, freq: 4 }) });

test('whatever is cut, switched, repeated or slow, the output is exact or both ends fail, and no chunk is sealed twice', async () => {
  const relay = await testRelay();
  const sealing = spyOn(ChunkedContent.prototype, 'sealChunk');
  // The relay says each note twice, and an old one again.
  const { send } = Session.prototype;
  const earlier = new WeakMap();
  spyOn(Session.prototype, 'send').mockImplementation(function (...messages) {
    const [note] = messages;
    if (note?.type !== 'note' || note.seat === undefined) return send.apply(this, messages);
    if (!earlier.has(this)) earlier.set(this, note);
    return send.call(this, note, earlier.get(this), note);
  });
  const seen = { resumed: 0, switched: 0, failed: 0 };

  const scenario = fc.record({
    sizes: fc.array(fc.oneof(fc.integer({ min: 1, max: 30_000 }), fc.constant(MiB)), {
      minLength: 4,
      maxLength: 9,
      size: 'max',
    }),
    compress: fc.boolean(),
    pusher: end,
    pullers: fc.array(fc.record({ end, delay: fc.constantFrom(0, 0, 15) }), { minLength: 1, maxLength: 3 }),
    isOneLost: fc.noBias(fc.nat(3)).map((each) => each === 0),
  });
  let runs = 0;
  await fc.assert(
    fc.asyncProperty(scenario, async ({ sizes, compress, pusher, pullers, isOneLost }) => {
      const channel = `run${runs++}`;
      const pieces = sizes.map((size, seed) => noise(size, seed));
      const whole = Buffer.concat(pieces);
      // Until a puller has the stream's header there is nothing that it could resume.
      let begun = 0;
      const confirmed = new AbortController();
      const limit = { isOn: () => begun === pullers.length, ...(isOneLost && { retryTime: 400 }) };
      const pulls = pullers.map(async ({ end, delay }, seat) => {
        const lost = isOneLost && seat === 0 && { isLost: true, relay: [0], direct: undefined };
        const got = [];
        const options = {
          channel,
          signal: confirmed.signal,
          onStream: () => begun++,
          onRoute: () => seen.switched++,
          onRetry: () => seen.resumed++,
        };
        try {
          for await (const piece of endOn(relay.address, { ...end, ...limit, ...lost }).pullStream(options)) {
            got.push(Buffer.from(piece));
            if (delay) await sleep(delay);
          }
          return { bytes: Buffer.concat(got) };
        } catch (error) {
          return { bytes: Buffer.concat(got), error: confirmed.signal.aborted ? undefined : error };
        }
      });
      async function* input() {
        for (const piece of pieces) yield (await sleep(10), piece);
      }
      const [pushed] = await Promise.allSettled([
        endOn(relay.address, { ...pusher, ...limit }).push(input(), {
          channel,
          compress,
          receivers: pullers.length,
        }),
      ]);
      // A puller whose last note from the pusher was cut would wait for it.
      if (pushed.status === 'fulfilled') confirmed.abort();
      for (const { bytes, error } of await Promise.all(pulls)) {
        expect(digest(bytes)).toBe(digest(error ? whole.subarray(0, bytes.length) : whole));
        if (error) expect([isOneLost, pushed.status], error.message).toEqual([true, 'rejected']);
      }
      if (pushed.status === 'rejected')
        return void (expect(isOneLost, pushed.reason.message).toBe(true), seen.failed++);
      const own = sealing.mock.calls.filter(
        (_, call) => sealing.mock.contexts[call] === sealing.mock.contexts.at(-1),
      );
      const sealed = own.reduce((sum, [, content]) => sum + content.length + 69, 0);
      expect(sealed).toBe(pushed.value.compressedSize ?? whole.length + 69 * own.length);
      sealing.mockClear();
    }),
    process.env.PROPERTY_SECONDS ? {} : { numRuns: 14 },
  );
  expect(Object.entries(seen).filter(([, times]) => times === 0)).toEqual([]);
});

test('while one puller is away the others run ahead by one window, and no more', async () => {
  const relay = await testRelay();
  const [piece, mayReturn, isFull] = [noise(MiB), event(), event()];
  let produced = 0;
  async function* input() {
    while (produced < 40) yield (produced++, piece);
  }
  const context = clientContext({ ...keys, connect: relay.address });
  let connections = 0;
  const connect = async (signal) =>
    connections++ === 0
      ? cutAfter(await context.connect(signal), 5000)
      : (await mayReturn, context.connect(signal));
  const away = clientOver({ ...context, connect }).pull();
  const near = relay.client().pull({ onProgress: ({ bytes }) => bytes >= 23 * MiB && isFull.resolve() });
  const pushed = relay.client().push(input(), { receivers: 2 });
  await isFull;
  await sleep(100);
  expect(produced).toBeLessThanOrEqual(24);
  mayReturn.resolve();
  expect((await pushed).confirmed).toBe(2);
  for (const each of [away, near])
    expect(digest(await each)).toBe(digest(Buffer.concat(Array(40).fill(piece))));
});

test('a stream outlives its relay, and fails in time without one', async () => {
  const first = await testRelay({ limits: { grace: 0 } });
  const [second, third] = [event(), event()];
  async function* input() {
    yield Buffer.from('one');
    yield await second;
    yield await third;
  }
  const pieces = endOn(first.address, { retryTime: 2500 }).pullStream()[Symbol.asyncIterator]();
  const pushed = failureOf(endOn(first.address, { retryTime: 2500 }).push(input(), { wait: true }));
  expect(text((await pieces.next()).value)).toBe('one');
  await first.stop();
  const next = await testRelay({ listen: first.address, limits: { grace: 0 } });
  second.resolve(Buffer.from('two'));
  expect(text((await pieces.next()).value)).toBe('two');
  await next.stop();
  for (const error of await Promise.all([pushed, failureOf(collect(pieces))]))
    expect(error).toMatchObject({
      code: 'connection-lost',
      message: expect.stringMatching(/after 6 B.*tried again for/),
    });
  expect([...first.log, ...next.log].filter(({ event }) => event === 'failed')).toEqual([]);
});

test('Ctrl-C at either end is told at once, although both would wait for ever after a cut', async () => {
  const relay = await testRelay();
  for (const [who, other] of [
    ['pusher', 'interrupted'],
    ['puller', 'no-receivers'],
  ]) {
    const controller = new AbortController();
    const options = (role) => ({ channel: who, signal: role === who ? controller.signal : undefined });
    const patient = () => endOn(relay.address, { retryTime: Infinity });
    const ends = await Promise.all([
      failureOf(patient().push(inPieces(noise(64 * MiB), MiB), { ...options('pusher'), wait: true })),
      failureOf(patient().pull({ ...options('puller'), onProgress: () => controller.abort() })),
    ]);
    expect(ends.map(({ code }) => code).sort()).toEqual(['aborted', other]);
  }
});

test('a puller that acknowledges what was never sent, or confirms too early, is dropped', async () => {
  const relay = await testRelay();
  const { seal } = Notes.prototype;
  const spy = spyOn(Notes.prototype, 'seal');
  const receipt = { nonce: noise(16), mac: noise(32), directBytes: 0 };
  for (const [channel, lie] of [
    ['a', { next: 1000 }],
    ['b', { receipt }],
  ]) {
    spy.mockImplementation(function (note) {
      return seal.call(this, 'next' in note ? lie : note);
    });
    const ends = await Promise.all([
      failureOf(relay.client().push(inPieces(noise(16 * MiB), MiB), { channel, wait: true })),
      failureOf(relay.client().pull({ channel })),
    ]);
    expect(ends.map(({ code }) => code)).toEqual(['no-receivers', 'interrupted']);
  }
});

test('a puller that comes back and never asks for a chunk is dropped, and the other goes on', async () => {
  const relay = await testRelay();
  const { seal } = Notes.prototype;
  spyOn(Notes.prototype, 'seal').mockImplementation(function (note) {
    return seal.call(this, { ...note, turn: undefined });
  });
  const [idle, healthy] = [
    failureOf(endOn(relay.address, { relay: [50_000] }).pull()),
    relay.client().pull(),
  ];
  const content = noise(26 * MiB);
  const pushed = await failureOf(endOn(relay.address, { retryTime: 1000 }).push(content, { receivers: 2 }));
  expect([pushed.code, digest(await healthy), (await idle).code]).toEqual([
    'unconfirmed',
    digest(content),
    'timeout',
  ]);
});

test('any bytes on a path give a chunk’s prefix or a clear error, and no note', async () => {
  const notes = new Notes(noise(32), noise(74), 'puller', noise);
  const record = fc
    .tuple(fc.nat(3), fc.uint8Array({ maxLength: 90 }), fc.nat(2))
    .map(([mark, bytes, high]) => Buffer.from([bytes.length, 0, high === 2 ? 32 : 0, 0, mark, ...bytes]));
  await fc.assert(
    fc.asyncProperty(fc.array(record), fc.integer({ min: 1, max: 50 }), async (records, size) => {
      const onNote = (sealed) => expect(notes.open(sealed)).toBeUndefined();
      await nextChunk(readerOf(Buffer.concat(records), size), onNote).then(
        (prefix) => expect([prefix[4] < 2, prefix[2]]).toEqual([true, 0]),
        (error) => expect(['unverified', 'connection-lost']).toContain(error.code),
      );
    }),
  );
});

test('a copy on the default channel arrives over a line that is cut every 2 MiB', async () => {
  const relay = await testRelay();
  const content = noise(7 * MiB);
  await endOn(relay.address, { relay: Array(6).fill(2 * MiB), isLost: true }).copy(content);
  expect(digest(await relay.client().paste())).toBe(digest(content));
});

test('it resumes after a restart of the relay too, and starts again if what was kept is damaged', async () => {
  for (const isDamaged of [false, true]) {
    const dataDir = temporaryFolder();
    const first = await testRelay({ dataDir });
    const [content, restarted, wasCut] = [noise(5 * MiB), event(), event()];
    const context = clientContext({ ...keys, connect: first.address });
    const allowed = [3 * MiB, ...(isDamaged ? [Infinity, Infinity] : [3 * MiB])];
    async function connect(signal) {
      if (allowed.length === 0) throw new PkError('internal', 'it sent too much');
      if (wasCut.isDone) await restarted;
      return cutAfter(await context.connect(signal), allowed.shift());
    }
    const onRetry = () => wasCut.resolve((wasCut.isDone = true));
    const copied = clientOver({ ...context, connect }).copy(content, { onRetry });
    await wasCut;
    await first.until({ clients: 0 });
    await first.stop();
    const draft = filesUnder(dataDir).find((file) => fs.statSync(file).size > 2 * MiB);
    if (isDamaged) fs.writeFileSync(draft, flipped(fs.readFileSync(draft), MiB));
    const next = await testRelay({ dataDir, listen: first.address });
    restarted.resolve();
    await copied;
    expect([digest(await next.client().paste()), allowed]).toEqual([digest(content), []]);
  }
});
