// What links must do on any back end. `relays(config)` gives two relays of one store, which may be the same.
import { expect, test } from 'vitest';
import { createClient, generateKeys, receive, receiveStream, sendTo } from '../../src/index.js';
import { digest, event, failureOf, inPieces, MiB, noise, text } from './bytes.js';
import { groupOn } from './devices.js';
import { asHolder, at, channelOf, codeOf, holderOf, uploaderTo } from './links.js';
import { keys, middlebox } from './relay.js';

const CLAIM = 'ab'.repeat(16);
const textsOf = (uploads) => Promise.all(uploads.map(async (upload) => text(await upload.bytes())));

export function linksContract(relays) {
  async function setUp(config = {}) {
    const clock = { ahead: 0 };
    const [relay, second] = await relays({ ...config, settings: { now: () => Date.now() + clock.ahead } });
    return { relay, second, clock, client: relay.client(), far: ({ link }) => at(second.address, link) };
  }

  test('a link gives its clip any number of times, and counts each fetch but no look', async () => {
    const { client, far } = await setUp();
    const sent = await client.send(noise(3 * MiB), { name: 'plan.bin' });
    expect(await (await holderOf(far(sent))).describe({})).toMatchObject({ name: 'plan.bin', size: 3 * MiB });
    for (const link of [sent.link, far(sent)])
      expect(digest(await receive(link))).toBe(digest(noise(3 * MiB)));
    await expect
      .poll(() => client.links())
      .toMatchObject([
        { id: sent.id, kind: 'clip', state: 'open', name: 'plan.bin', size: 3 * MiB, fetches: 2 },
      ]);
    expect(await client.list()).toEqual([]);
  });

  test.each([false, true])(
    'a sender that waits hears of a whole fetch, and of no other (once: %s)',
    async (once) => {
      const { client, relay, far } = await setUp();
      let sending;
      const sent = await new Promise(
        (onLink) => (sending = client.send(noise(3 * MiB), { once, wait: true, onLink })),
      );
      for await (const piece of receiveStream(sent.link)) if (piece.length > 0) break;
      const about = async (session) => (await session.send({ type: 'about' }), session.receive('described'));
      expect([await asHolder(sent.link, about), (await relay.client().links())[0].fetches]).toMatchObject([
        { awaited: true },
        1,
      ]);
      await receive(far(sent));
      expect(await sending).toEqual(sent);

      const onLink = async ({ id }) => void (await client.deleteLink(id));
      expect(await codeOf(client.send('x', { once, wait: true, onLink }))).toBe('deleted');
    },
  );

  test('a note reaches the holder, and never the relay in the clear', async () => {
    const { relay, second } = await setUp();
    const box = await middlebox(relay.address);
    const client = createClient({ ...keys, connect: box.address });
    const note = 'From Sam:\n\tthe contract é'.padEnd(999, '"');
    const heard = [];
    await receive(at(second.address, (await client.send('x', { note })).link), {
      onClip: (info) => heard.push(info.note),
    });
    await sendTo(at(second.address, (await client.request({ note })).link), 'y', {
      onNote: (words) => heard.push(words),
    });
    expect(heard).toEqual([note, note]);
    expect(Buffer.concat(box.seen.client).includes('From Sam')).toBe(false);
    expect([
      await codeOf(client.send('x', { note: `${note}x` })),
      await codeOf(client.request({ note: '\x1b[2J' })),
    ]).toEqual(['limit', 'invalid']);
  });

  test('of 20 racing receivers of a once-link one succeeds, and one that stops halfway leaves it', async () => {
    const { client, relay, far } = await setUp();
    const sent = await client.send(noise(3 * MiB), { once: true });
    for await (const piece of receiveStream(sent.link)) if (piece.length > 0) break;
    await expect.poll(async () => (await relay.status()).clients).toBe(0);

    const results = await Promise.allSettled(
      Array.from({ length: 20 }, (_, index) => receive(index % 2 ? sent.link : far(sent))),
    );
    expect(results.filter(({ value }) => value).map(({ value }) => digest(value))).toEqual([
      digest(noise(3 * MiB)),
    ]);
    expect(results.filter(({ reason }) => ['busy', 'spent'].includes(reason?.code))).toHaveLength(19);
    expect(await codeOf(receive(far(sent)))).toBe('spent');
    expect(await client.links({ all: true })).toMatchObject([{ state: 'spent' }]);
    await relay.until({ clips: 0, bytes: 0 });
  });

  test('a holder that missed the answer to its confirmation is still told that it won', async () => {
    const { client, far } = await setUp();
    const sent = await client.send('secret', { once: true });
    const paste = { type: 'paste', channel: channelOf(sent.link), claim: CLAIM };
    await asHolder(sent.link, async (session) => {
      await session.send(paste);
      await session.receive('clip');
      while (await session.body());
      await session.receive('end');
      await session.send({ type: 'confirm' });
      await session.receive('done');
    });
    const again = (claim) =>
      asHolder(far(sent), (session) => session.send({ ...paste, claim }).then(() => session.receive('done')));
    expect(await again(CLAIM)).toEqual({ type: 'done' });
    expect(await codeOf(again('cd'.repeat(16)))).toBe('spent');
  });

  test('a link that has expired or been deleted says which, and its bytes go', async () => {
    const { client, relay, clock, far } = await setUp();
    const [brief, doomed] = [await client.send('a', { ttl: 60 }), await client.send('b')];
    const [briefRequest, doomedRequest] = [await client.request({ ttl: 60 }), await client.request()];
    for (const { link } of [briefRequest, doomedRequest]) await sendTo(link, 'c');
    const waiting = await client
      .request({ ttl: 60 })
      .then(({ id }) => ({ end: codeOf(client.receive(id, { wait: true })) }));

    await client.deleteLink(doomed.id.slice(0, 8));
    expect(await client.deleteLink(doomedRequest.link)).toMatchObject({ waiting: 1 });
    clock.ahead = 61_000;
    const ends = [
      receive(far(brief)),
      sendTo(far(briefRequest), 'd'),
      receive(far(doomed)),
      sendTo(far(doomedRequest), 'd'),
    ];
    expect(await Promise.all([waiting.end, ...ends.map(codeOf)])).toEqual([
      'expired',
      'expired',
      'expired',
      'deleted',
      'deleted',
    ]);
    await relay.until({ clips: 0, bytes: 0 });
    expect(await client.links()).toEqual([]);

    clock.ahead = 15 * 86_400_000;
    await expect.poll(() => client.links({ all: true })).toEqual([]);
    expect(await codeOf(receive(far(brief)))).toBe('link');
  });

  test('ten wrong passwords, on any relays at once, lock a link for a while and spend nothing', async () => {
    const { client, clock, far } = await setUp();
    const sent = await client.send('secret', { once: true, password: 'p\u00e4ss' });
    expect(await codeOf(receive(sent.link))).toBe('password');
    expect(await codeOf(receive(sent.link, { password: 'pass' }))).toBe('password');
    const guesses = Array.from({ length: 14 }, (_, index) =>
      codeOf(asHolder(index % 2 ? sent.link : far(sent), () => {}, noise(32, index))),
    );
    expect((await Promise.all(guesses)).sort()).toEqual([
      ...Array(5).fill('limit'),
      ...Array(9).fill('password'),
    ]);
    expect(await codeOf(receive(sent.link, { password: 'p\u00e4ss' }))).toBe('limit');
    expect(await client.links()).toMatchObject([{ fetches: 0, password: true }]);
    clock.ahead = 15 * 60_000;
    expect(text(await receive(far(sent), { password: 'pa\u0308ss' }))).toBe('secret');
  });

  test('a request keeps every upload, even an empty one, until the group takes it', async () => {
    const { client, far } = await setUp();
    const request = await client.request();
    expect(await codeOf(client.receive(request.link))).toBe('empty');
    const first = client.receive(request.link, { wait: true });
    await sendTo(far(request), 'one', { name: '../one' });
    expect(await first).toMatchObject([{ name: '../one', size: 3 }]);
    for (const content of ['', 'three']) await sendTo(request.link, content);
    expect(await client.links()).toMatchObject([{ kind: 'request', uploads: 3, waiting: 3, size: 8 }]);
    expect([await client.list(), await codeOf(client.paste())]).toEqual([[], 'empty']);
    expect(await textsOf(await client.receive(request.id))).toEqual(['one', '', 'three']);
    expect(await codeOf(client.receive(request.link))).toBe('empty');
  });

  test('uploads stop at the limit to the byte, whatever size they state, and however they race', async () => {
    const { client, relay, far } = await setUp();
    const request = await client.request({ maxBytes: 3 * MiB });
    expect(await codeOf(sendTo(request.link, inPieces(noise(3 * MiB + 1), MiB), { size: 1 }))).toBe(
      'too-large',
    );
    await relay.until({ bytes: 0 });
    await sendTo(request.link, noise(3 * MiB - 10));
    const racers = Array.from({ length: 8 }, (_, index) =>
      sendTo(index % 2 ? request.link : far(request), 'sixsix'),
    );
    expect((await Promise.allSettled(racers)).filter(({ value }) => value).length).toBeLessThanOrEqual(1);
    const [{ size }] = await client.links();
    await textsOf(await client.receive(request.id));
    await sendTo(request.link, noise(3 * MiB - size));
    expect(await codeOf(sendTo(far(request), 'x'))).toBe('too-large');
  });

  test('an upload under the header of an earlier one is counted as any other', async () => {
    const { client, far } = await setUp();
    const request = await client.request({ maxBytes: 250 });
    const upload = await uploaderTo(far(request));
    for (const size of [1, 100, 100]) await upload(noise(size));
    expect(await codeOf(upload(noise(100)))).toBe('too-large');
    await expect.poll(() => client.links()).toMatchObject([{ size: 201, uploads: 3 }]);
  });

  test("uploads leave half of the store to the group's own clips", async () => {
    const { client } = await setUp({ maxStoreBytes: 8 * MiB });
    const { link } = await client.request();
    await sendTo(link, noise(3 * MiB));
    expect(await codeOf(sendTo(link, noise(2 * MiB)))).toBe('store-full');
    expect(await client.copy(noise(4 * MiB))).toEqual({ size: 4 * MiB });
  });

  test('a send, a fetch and an upload each go on after cuts, and count once', async () => {
    const { client, relay } = await setUp();
    const path = await middlebox(relay.address, (piece, { offset, cut }) =>
      offset > 9 * MiB ? cut() : piece,
    );
    const content = noise(20 * MiB);
    const sent = await relay.client({ connect: path.address }).send(content, { once: true });
    expect(digest(await receive(at(path.address, sent.link)))).toBe(digest(content));
    const request = await client.request({ maxBytes: 20 * MiB });
    await sendTo(at(path.address, request.link), content);
    expect(await client.links({ all: true })).toMatchObject([{ uploads: 1 }, { fetches: 1, state: 'spent' }]);
    const [upload] = await relay.client({ connect: path.address }).receive(request.id);
    expect(digest(await upload.bytes())).toBe(digest(content));
    expect(path.connections()).toBeGreaterThan(16);
  });

  test('a holder reaches nothing else, and no other group reaches a link', async () => {
    const other = generateKeys();
    const { client, relay, far } = await setUp({
      access: [{ name: 'other', ...other, allow: 'read-write', links: true }],
    });
    await client.copy('ours');
    const [sent, another, request] = [await client.send('a'), await client.send('b'), await client.request()];
    await sendTo(request.link, "somebody else's");
    const head = noise(74);
    for (const made of [sent, request]) {
      const channels = [
        '',
        'ab'.repeat(32),
        ...[another, made === sent ? request : sent].map(({ link }) => channelOf(link)),
      ];
      const own = channelOf(made.link);
      const tries = [
        ...['list', 'status', 'invite', 'links', 'visits', 'amend'].map((type) => ({ type })),
        { type: 'roster', from: 0 },
        { type: 'unlink', id: Buffer.from(own.slice(32), 'hex') },
        ...channels.flatMap((channel) => [
          { type: 'paste', channel, claim: CLAIM },
          { type: 'copy', channel, head },
        ]),
        ...['history', 'watch', 'clear', 'push', 'pull'].map((type) => ({ type, channel: own })),
        ...[{ move: true }, { peek: true }].map((how) => ({
          type: 'paste',
          channel: own,
          claim: CLAIM,
          ...how,
        })),
        made === sent ? { type: 'copy', channel: own, head } : { type: 'paste', channel: own, claim: CLAIM },
      ];
      for (const message of tries) {
        const answer = asHolder(far(made), (session) => session.send(message).then(() => session.receive()));
        expect((await failureOf(answer)).message, JSON.stringify(message)).toMatch(
          new RegExp(`^a link gives no right to that$|^the peer sent ${message.type} out of turn$`),
        );
      }
    }
    const swapped = sent.link.replace(sent.id, another.id);
    const stranger = createClient({ ...other, connect: relay.address });
    expect(
      await Promise.all(
        [receive(swapped), stranger.deleteLink(sent.id), stranger.receive(request.link)].map(codeOf),
      ),
    ).toEqual(Array(3).fill('link'));
    expect([await stranger.links(), (await client.links()).length]).toEqual([[], 3]);
  });

  test("a revocation cuts off the requests and the lost device's links, and loses no upload", async () => {
    const { relay, clock, far } = await setUp();
    const { desk, laptop } = await groupOn(relay, 'laptop');
    const [own, stolen] = await Promise.all([desk, laptop].map((device) => device.library().send('clip')));
    const [shared, request] = [await relay.client().send('clip'), await desk.library().request({ ttl: 60 })];
    await sendTo(request.link, 'in time');
    await sendTo(request.link, 'never taken');
    const [begun, revoked] = [event(), event()];
    const late = codeOf(
      sendTo(
        far(request),
        (async function* () {
          yield noise(2 * MiB);
          begun.resolve();
          await revoked;
        })(),
      ),
    );
    await begun;
    await desk.client().revoke('laptop');
    revoked.resolve();

    const ends = [receive(far(stolen)), receive(far(shared)), sendTo(far(request), 'x')].map(codeOf);
    expect(await Promise.all([late, ...ends])).toEqual(Array(4).fill('cut-off'));
    expect(text(await receive(far(own)))).toBe('clip');
    await relay.until({ clips: 3 });
    expect(text(await (await desk.library().receive(request.id))[0].bytes())).toBe('in time');
    expect([
      await codeOf(laptop.library().links()),
      await codeOf(createClient({ ...keys, connect: relay.address }).links()),
    ]).toEqual(['revoked', 'denied']);
    expect(text(await receive(far(await desk.library().send('new'))))).toBe('new');
    clock.ahead = 61_000;
    await relay.until({ clips: 2 });
  });

  test('a code gives the link on any relay, and a wrong one deletes it', async () => {
    const { client, second } = await setUp();
    const [right, wrong] = [event(), event()];
    await client.send('by code', {
      onCode: (code) => right.resolve(receive({ address: second.address, code })),
    });
    expect(text(await right)).toBe('by code');
    const onCode = (code) =>
      wrong.resolve(codeOf(receive({ address: second.address, code: code.replace(/-.*/, '-zoo-zoo-zoo') })));
    expect([await codeOf(client.send('unsent', { onCode })), await wrong]).toEqual(['code', 'code']);
    await expect
      .poll(() => client.links({ all: true }))
      .toMatchObject([{ state: 'deleted' }, { state: 'open' }]);
  });
}
