import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { clientContext } from '../../src/config/client.js';
import { collect, digest, event, failureOf, inPieces, MiB, noise, text } from '../support/bytes.js';
import { keys, testRelay } from '../support/relay.js';

const line = (words) => Buffer.from(`${words}\n`);

test('15 pullers on default settings are all served', async () => {
  const relay = await testRelay();
  const pulls = Array.from({ length: 15 }, () => relay.client().pull());
  await relay.until({ waiting: 15 });
  await relay.client().push(inPieces(noise(3 * MiB), 700_000));
  expect(new Set((await Promise.all(pulls)).map(digest))).toEqual(new Set([digest(noise(3 * MiB))]));
});

test('a line arrives before the next is written', async () => {
  const relay = await testRelay();
  const pieces = relay.client().pullStream()[Symbol.asyncIterator]();
  const first = pieces.next();
  await relay.until({ waiting: 1 });
  async function* live() {
    yield line('one');
    await first;
    yield line('two');
  }
  const pushed = relay.client().push(live());
  expect(text((await first).value)).toBe('one\n');
  expect(text(await collect(pieces))).toBe('two\n');
  expect((await pushed).size).toBe(8);
});

test('a push fails when the only puller has gone before it', async () => {
  const relay = await testRelay();
  const controller = new AbortController();
  const pulled = failureOf(relay.client().pull({ signal: controller.signal }));
  await relay.until({ waiting: 1 });
  controller.abort();
  await Promise.all([pulled, relay.until({ waiting: 0 })]);
  expect((await failureOf(relay.client().push('x'))).code).toBe('no-receivers');
});

test('a pusher whose input is silent learns that its puller left', async () => {
  const relay = await testRelay();
  const pieces = relay.client().pullStream()[Symbol.asyncIterator]();
  const first = pieces.next();
  await relay.until({ waiting: 1 });
  async function* silentAfterOne() {
    yield line('one');
    await event();
  }
  const pushed = failureOf(relay.client().push(silentAfterOne()));
  await first;
  await pieces.return();
  expect((await pushed).code).toBe('no-receivers');
  await relay.until({ streams: 0, clients: 0 });
});

test('a puller fails when its pusher dies in mid-stream', async () => {
  const relay = await testRelay();
  const pieces = relay.client().pullStream()[Symbol.asyncIterator]();
  const first = pieces.next();
  await relay.until({ waiting: 1 });
  async function* dying() {
    yield line('one');
    await first;
    throw new Error('gone');
  }
  expect((await failureOf(relay.client().push(dying()))).code).toBe('input');
  expect(await failureOf(collect(pieces))).toMatchObject({
    code: 'interrupted',
    message: expect.stringContaining('after 4 B'),
  });
});

test('a puller that stalls is dropped, and the other gets everything', async () => {
  const relay = await testRelay();
  const stalled = relay.client().pullStream()[Symbol.asyncIterator]();
  const first = stalled.next();
  const healthy = relay.client().pull();
  await relay.until({ waiting: 2 });
  const pusher = clientOver({ ...clientContext({ ...keys, connect: relay.address }), retryTime: 2000 });
  const [pushed] = await Promise.all([failureOf(pusher.push(inPieces(noise(64 * MiB), MiB))), first]);
  expect(pushed).toMatchObject({ code: 'unconfirmed', message: '1 of 2 pullers confirmed the whole stream' });
  expect(digest(await healthy)).toBe(digest(noise(64 * MiB)));
  expect(await failureOf(collect(stalled))).toMatchObject({
    code: 'timeout',
    message: expect.stringContaining('held up'),
  });
});

test('a lone slow puller holds the pusher back, and is not dropped', async () => {
  const relay = await testRelay({ limits: { stallTime: 1 } });
  const piece = noise(MiB);
  let produced = 0;
  let consumed = 0;
  let lead = 0;
  async function* source() {
    for (; produced < 128 * MiB; produced += MiB) yield piece;
  }
  const hash = createHash('sha256');
  const pulled = (async () => {
    for await (const bytes of relay.client().pullStream()) {
      if (consumed % (16 * MiB) === 0) await new Promise((resolve) => setTimeout(resolve, 200));
      hash.update(bytes);
      lead = Math.max(lead, produced - (consumed += bytes.length));
    }
  })();
  await relay.until({ waiting: 1 });
  await Promise.all([relay.client().push(source()), pulled]);
  expect(hash.digest('hex')).toBe(digest(Buffer.concat(Array(128).fill(piece))));
  expect(lead).toBeLessThanOrEqual(24 * MiB);
});

test('another content id opens nothing', async () => {
  const relay = await testRelay();
  const pulled = failureOf(relay.client().pull({ cid: 'b' }));
  await relay.until({ waiting: 1 });
  await Promise.allSettled([relay.client().push('secret', { cid: 'a' })]);
  expect((await pulled).message).toMatch(/content id/);
});

test.each([
  ['the relay’s MaxStreamBytes', { relay: { maxStreamBytes: 999 + 2 * 69 } }],
  ['the pusher’s MaxStreamBytes', { pusher: { maxStreamBytes: 999 + 2 * 69 } }],
  ['the puller’s MaxStreamBytes', { puller: { maxStreamBytes: 999 + 69 } }],
])('a stream over %s fails', async (_, config) => {
  const relay = await testRelay(config.relay);
  for (const [size, outcome] of [
    [999, 'fulfilled'],
    [1000, 'rejected'],
  ]) {
    const pulled = Promise.allSettled([relay.client(config.puller).pull()]);
    await relay.until({ waiting: 1 });
    await Promise.allSettled([relay.client(config.pusher).push(noise(size))]);
    expect((await pulled)[0].status).toBe(outcome);
  }
});

test.each(['relay', 'pusher', 'puller'])('a stream past the %s’s MaxStreamDuration fails', async (who) => {
  const config = { [who]: { maxStreamDuration: 0.2 } };
  const relay = await testRelay(config.relay);
  const pulled = failureOf(relay.client(config.puller).pull());
  await relay.until({ waiting: 1 });
  const endless = { [Symbol.asyncIterator]: () => ({ next: () => event() }) };
  const errors = await Promise.all([failureOf(relay.client(config.pusher).push(endless)), pulled]);
  await relay.until({ clients: 0 });
  expect([...errors, ...relay.log].map(({ message }) => message).join()).toContain('MaxStreamDuration');
});
