// The built command against a relay that lies. It must exit 1, having output nothing that has not verified.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { piecesOf } from '../../protocol/connection.js';
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import { createClient } from '../../src/index.js';
import { collect, digest, failureOf, flipped, MiB, noise, text } from '../support/bytes.js';
import { capturedClip, capturedStream, falseRelay, sendClip } from '../support/false-relay.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

const CONTENT = noise(3 * MiB + 100);
const chunksOf = (body) =>
  [0, 1, 2, 3].map((index) => body.subarray(index * CHUNK_RECORD, (index + 1) * CHUNK_RECORD));
const reordered = (body, order) => Buffer.concat(order.map((index) => chunksOf(body)[index]));
const withListing = (clip, changes) => ({ ...clip, listing: { ...clip.listing, ...changes } });

async function run(action, channel, script, more = []) {
  return machine({ Connect: await falseRelay(script), Channel: channel, DataTimeout: 5 }).run(
    [action, ...more],
    'pushed',
  );
}

function expectRefusal({ code, bytes, stderr }, trueChunks) {
  expect(stderr).toMatch(/^pk: [^\n]+\n$/);
  expect(stderr).not.toContain('fault in pk');
  expect([code, bytes.length, digest(bytes)]).toEqual([
    1,
    trueChunks * MiB,
    digest(CONTENT.subarray(0, trueChunks * MiB)),
  ]);
}

describe.each([
  ['the default channel', ''],
  ['a named channel', 'work'],
])('a clip on %s', (_, channel) => {
  const clip = (options = {}, content = CONTENT) => capturedClip(content, { channel, ...options });

  test('is pasted when the relay is honest', async () => {
    const honest = await clip();
    expect(digest((await run('paste', channel, (session) => sendClip(session, honest))).bytes)).toBe(
      digest(CONTENT),
    );
  });

  // The number is how many true chunks a named channel gives before the fault. A blob gives nothing.
  test.each([
    ['with a flipped bit', 1, async (real) => ({ ...real, body: flipped(real.body, 1.5 * MiB) })],
    ['with a flipped last byte', 3, async (real) => ({ ...real, body: flipped(real.body, -1) })],
    ['truncated at a chunk', 2, async (real) => ({ ...real, body: reordered(real.body, [0, 1]) })],
    [
      'truncated, with a length to match',
      0,
      async (real) => ({ ...withListing(real, { length: CHUNK_RECORD }), body: reordered(real.body, [0]) }),
    ],
    ['reordered', 1, async (real) => ({ ...real, body: reordered(real.body, [0, 2, 1, 3]) })],
    ['with a chunk replayed', 1, async (real) => ({ ...real, body: reordered(real.body, [0, 0, 2, 3]) })],
    [
      'spliced with another',
      1,
      async (real) => ({
        ...real,
        body: Buffer.concat([chunksOf(real.body)[0], (await clip()).body.subarray(CHUNK_RECORD)]),
      }),
    ],
    [
      'under another’s manifest',
      0,
      async (real) => withListing(real, { manifest: (await clip()).listing.manifest }),
    ],
    ['under another’s head and manifest', 0, async (real) => ({ ...(await clip()), body: real.body })],
    [
      'with a flipped manifest',
      0,
      async (real) => withListing(real, { manifest: flipped(real.listing.manifest, 40) }),
    ],
    ['from another channel', 0, () => clip({ channel: 'other' })],
    ['from the other kind of channel', 0, () => clip({ channel: channel ? '' : 'work' })],
    [
      'that has expired, shown as new',
      0,
      async () => withListing(await clip({ ttl: 0.001 }).finally(() => sleep(2)), { time: Date.now() }),
    ],
    [
      'that is read-once, without a claim',
      0,
      async () => withListing(await clip({ once: true }), { once: false }),
    ],
  ])('is refused %s', async (_, trueChunks, forge) => {
    const forged = await forge(await clip());
    expectRefusal(
      await run('paste', channel, (session) => sendClip(session, forged)),
      channel ? trueChunks : 0,
    );
  });

  test('is not passed on by watch when it is altered, even in part', async () => {
    const real = await clip();
    const script = async (session) => {
      await session.send({ type: 'watching', after: 0 });
      await sendClip(session, { ...real, body: flipped(real.body, -1) });
    };
    const watch = machine({ Connect: await falseRelay(script), Channel: channel }).start([
      'watch',
      '-exec',
      'cat',
    ]);
    await watch.until('stderr', /warning: a clip is skipped: .*signature/);
    expect((await watch.kill()).stdout).toBe('');
  });

  test('is acted on once by watch when it is replayed', async () => {
    const [first, second] = [await clip({}, 'first'), await clip({}, 'second')];
    const connect = await falseRelay(async (session) => {
      await session.send({ type: 'watching', after: 0 });
      for (const each of [first, withListing(first, { sequence: 2 }), second]) await sendClip(session, each);
    });
    const seen = [];
    for await (const watched of createClient({ ...keys, connect }).watch({ channel })) {
      if (seen.push(text(await watched.bytes())) === 2) break;
    }
    expect(seen).toEqual(['first', 'second']);
  });

  test.each([
    ['another clip', async (session) => sendClip(session, withListing(await clip(), { claimed: true }))],
    ['"done"', (session) => session.send({ type: 'done' })],
  ])('is not moved when the relay answers a resume with %s', async (_, answer) => {
    const real = withListing(await clip(), { claimed: true });
    const script = async (session, { offset }) => {
      if (offset !== undefined) return answer(session);
      await session.send({ type: 'clip', ...real.listing });
      await session.sendData(chunksOf(real.body)[0]);
    };
    expectRefusal(await run('move', channel, script), channel ? 1 : 0);
  });
});

test('a named clip without a manifest is refused, and so is a stream served as a clip', async () => {
  const real = await capturedClip('x', { channel: 'work' });
  const { opening, body } = await capturedStream('x', { channel: 'work' });
  for (const forged of [
    withListing(real, { manifest: undefined }),
    { ...withListing(real, opening), body },
  ]) {
    await fails(
      run('paste', 'work', (session) => sendClip(session, forged)),
      /no manifest|not that of a clip/,
    );
  }
});

test('history and list skip a clip from another channel', async () => {
  const { listing } = await capturedClip('x', { channel: 'other' });
  const summary = { type: 'channel', channel: 'aa'.repeat(32), clips: 1, bytes: 1, keep: 1, newest: listing };
  const skipped = {
    code: 0,
    stdout: '',
    stderr: expect.stringMatching(/warning: a clip is skipped: .*this channel/),
  };
  expect(
    await run('history', 'work', (session) => session.send({ type: 'clip', ...listing }, { type: 'end' })),
  ).toMatchObject(skipped);
  expect(await run('list', 'work', (session) => session.send(summary, { type: 'end' }))).toMatchObject(
    skipped,
  );
});

test.each([
  ['flipped', 1, (real) => ({ ...real, body: flipped(real.body, 1.5 * MiB) })],
  ['truncated', 2, (real) => ({ ...real, body: reordered(real.body, [0, 1]) })],
  ['reordered', 0, (real) => ({ ...real, body: reordered(real.body, [1, 0, 2, 3]) })],
  ['from another channel', 0, () => capturedStream(CONTENT, { channel: 'other' })],
  ['without a manifest', 0, (real) => ({ ...real, opening: { head: real.opening.head } })],
])('a named stream that is %s is refused', async (_, trueChunks, forge) => {
  const { opening, body } = await forge(await capturedStream(CONTENT, { channel: 'work' }));
  const script = async (session) => {
    await session.send({ type: 'accepted' }, { type: 'stream', ...opening });
    await session.sendData(body);
    await session.send({ type: 'end' });
  };
  expectRefusal(await run('pull', 'work', script), trueChunks);
});

describe('a push', () => {
  /** Passes the stream to one real puller, whose receipt `forge` turns into the relay's answer. */
  const relayWith =
    (receivers, forge) =>
    async (session, { channel }) => {
      await session.send({ type: 'accepted', receivers });
      const opening = await session.receive('stream');
      const body = await collect(piecesOf(session.body));
      let receipt;
      const connect = await falseRelay(async (puller) => {
        await puller.send({ type: 'accepted' }, opening);
        await puller.sendData(body);
        await puller.send({ type: 'end' });
        receipt = await puller.receive('receipt');
      });
      await createClient({ ...keys, connect }).pull({ channel: channel && 'work' });
      await session.send(...forge(receipt));
    };
  const delivered = (unconfirmed = 0) => ({ type: 'delivered', unconfirmed });

  test.each(['', 'work'])(
    'on channel "%s" succeeds with a true receipt, and not with a forged, repeated or missing one',
    async (channel) => {
      let earlier;
      await ok(
        run(
          'push',
          channel,
          relayWith(1, (receipt) => [(earlier = receipt), delivered()]),
        ),
      );
      for (const [receivers, forge] of [
        [1, (receipt) => [{ ...receipt, mac: randomBytes(32) }, delivered()]],
        [1, () => [earlier, delivered()]],
        [2, (receipt) => [receipt, receipt, delivered()]],
        [2, (receipt) => [receipt, { ...receipt, nonce: randomBytes(16) }, delivered()]],
        [0, () => [delivered()]],
      ]) {
        await fails(run('push', channel, relayWith(receivers, forge)), /\d of \d pullers? confirmed/);
      }
    },
  );

  test('on a named channel does not count piknik pullers, nor fewer than were asked for', async () => {
    await fails(
      run(
        'push',
        'work',
        relayWith(1, () => [delivered(1)]),
      ),
      /0 of 1 puller confirmed/,
    );
    await fails(
      run(
        'push',
        'work',
        relayWith(1, (receipt) => [receipt, delivered()]),
        ['-receivers', '2'],
      ),
      /1 of 2 pullers/,
    );
  });
});

test('a copy is not believed stored before it is sent, nor acknowledged past its end', async () => {
  const never = {
    [Symbol.asyncIterator]: async function* () {
      yield CONTENT;
      await new Promise(() => {});
    },
  };
  for (const lie of [
    { type: 'stored' },
    { type: 'ack', offset: 100 * CHUNK_RECORD },
    { type: 'ack', offset: 5 },
  ]) {
    const connect = await falseRelay((session) => session.send(lie));
    expect((await failureOf(createClient({ ...keys, connect }).copy(never, { channel: 'work' }))).code).toBe(
      'protocol',
    );
  }
});

test('a refusal’s reason stays text', async () => {
  const script = (session) =>
    session.send({ type: 'refused', code: 'novel', reason: '\x1b]0;owned\x07\nsecond line' });
  await fails(run('paste', '', script), /\\u001b\]0;owned\\u0007\\nsecond line/);
});

test('whoever is on the path can change no byte of a session unnoticed, the mark included', async () => {
  const relay = await testRelay();
  await relay.client().copy('intact', { channel: 'work' });
  for (const [side, positions] of [
    ['relay', [20, 64, 65, 68, 80, 1000]],
    ['client', [65, 66, 67, 70, 100]],
  ]) {
    for (const at of positions) {
      const path = await middlebox(relay.address, (piece, { from, offset }) =>
        from === side && at >= offset && at < offset + piece.length ? flipped(piece, at - offset) : piece,
      );
      await failureOf(relay.client({ connect: path.address, dataTimeout: 0.2 }).move({ channel: 'work' }));
    }
  }
  expect(text(await relay.client().paste({ channel: 'work' }))).toBe('intact');
});
