// What a watcher does with clips that are old, or that do not open.
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { WatchOrder } from '../../client/clips/watch-order.js';
import { withDialer } from '../../client/connection/dialer.js';
import { piecesOf } from '../../protocol/connection.js';
import { channelNamed } from '../../protocol/sealing/channel.js';
import { sealManifest } from '../../protocol/sealing/manifest.js';
import { clientContext } from '../../src/config/client.js';
import { collect, event, text } from '../support/bytes.js';
import { capturedClip } from '../support/false-relay.js';
import { keys, testRelay } from '../support/relay.js';

const MINUTE = 60_000;
const contextOf = (relay, more = {}) => clientContext({ ...keys, connect: relay.address, ...more });

/** A sender whose clock is off by `skew`. One that asks for no notice is what a released pk is. */
const sender = (relay, { skew = 0, name = 'ci', hasNotice = true, channel = '' }) =>
  clientOver({
    ...contextOf(relay, { deviceName: name, channel }),
    now: () => Date.now() + skew,
    challenge: hasNotice ? undefined : () => randomBytes(32),
  });

/** These two use nothing but the Psk. */
const fetchSealed = (relay, channel) =>
  withDialer(contextOf(relay), {}, (dialer) =>
    dialer.once(async ({ session }) => {
      await session.send({ type: 'paste', channel, claim: '00'.repeat(16) });
      return { listing: await session.receive('clip'), body: await collect(piecesOf(session.body)) };
    }),
  );
const storeSealed = (relay, channel, { listing: { head, length, manifest }, body }) =>
  withDialer(contextOf(relay), {}, (dialer) =>
    dialer.once(async ({ session }) => {
      await session.send({ type: 'copy', channel, head, length });
      await session.sendData(body);
      await session.send({ type: 'commit', manifest, time: Date.now(), ttl: MINUTE });
      await session.receive('stored');
    }),
  );

/** Resolves once it is watching. `untilEnd` gives the texts up to the clip "end", and the warnings. */
async function watching(relay, channel) {
  const ready = event();
  const warnings = [];
  const options = { channel, onWatching: ready.resolve, onWarning: ({ code }) => warnings.push(code) };
  const untilEnd = (async () => {
    const texts = [];
    for await (const clip of relay.client().watch(options)) {
      if (texts.push(text(await clip.bytes())) && texts.at(-1) === 'end') return { texts, warnings };
    }
  })();
  await ready;
  return { untilEnd };
}

describe.each(['', 'work'])('on channel "%s"', (channel) => {
  const id = channelNamed(clientContext(keys).identity.keys, channel).id;

  test.each([
    ['the same sender', { name: 'ci' }],
    ['another sender', { name: 'laptop' }],
    ['a sender that gives only its own time', { name: 'ci', hasNotice: false, skew: -2 * MINUTE }],
    ['another such sender, long ago', { name: 'laptop', hasNotice: false, skew: -61 * MINUTE }],
  ])('a clip from before the watch, by %s, is not acted on when it is stored again', async (_, first) => {
    const clock = { ahead: 0 };
    const relay = await testRelay({ settings: { now: () => Date.now() + clock.ahead } });
    await sender(relay, { ...first, channel }).copy('deploy v1');
    const old = await fetchSealed(relay, id);
    clock.ahead = 100;
    const watch = await watching(relay, channel);
    await sender(relay, { channel }).copy('deploy v2');
    const recent = await fetchSealed(relay, id);
    await storeSealed(relay, id, old);
    await storeSealed(relay, id, recent);
    await sender(relay, { channel }).copy('end');
    expect(await watch.untilEnd).toEqual({ texts: ['deploy v2', 'end'], warnings: ['expired', 'expired'] });
  });

  test('honest senders lose nothing, whatever their clocks say', async () => {
    const relay = await testRelay();
    const watch = await watching(relay, channel);
    const senders = [
      { skew: 55 * MINUTE },
      { skew: -300 * MINUTE },
      { skew: 0, name: 'b', hasNotice: false },
      { skew: 55 * MINUTE, name: 'c', hasNotice: false },
      { skew: -55 * MINUTE, name: 'd', hasNotice: false },
    ];
    const sent = [...senders, ...senders].map((each, index) => [each, `clip ${index}`]);
    for (const [each, content] of [...sent, [{}, 'end']])
      await sender(relay, { ...each, channel }).copy(content);
    expect(await watch.untilEnd).toEqual({
      texts: [...sent.map(([, content]) => content), 'end'],
      warnings: [],
    });
  });

  test('a relay whose clock is set back loses nothing', async () => {
    const clock = { ahead: 120 * MINUTE };
    const relay = await testRelay({ settings: { now: () => Date.now() + clock.ahead } });
    const watch = await watching(relay, channel);
    await sender(relay, { channel }).copy('one');
    clock.ahead = 0;
    await sender(relay, { channel, skew: 1000 }).copy('end');
    expect(await watch.untilEnd).toEqual({ texts: ['one', 'end'], warnings: [] });
  });

  test('clips that do not open are skipped with a warning, by watch, history and list', async () => {
    const relay = await testRelay();
    const { keys: keyring } = contextOf(relay).identity;
    const withManifest = async (fields, under = keyring) => {
      const { listing, body } = await capturedClip('bad', { channel });
      const now = Date.now();
      const facts = {
        channel,
        time: now,
        expires: now + MINUTE,
        size: 3,
        device: 'x',
        type: 'text/plain',
        ...fields,
      };
      const manifest = sealManifest(
        { keys: under, head: listing.head },
        keyring.signer,
        facts,
        randomBytes(24),
      );
      await storeSealed(relay, id, { listing: { ...listing, manifest }, body });
    };
    const watch = await watching(relay, channel);
    await relay.client().copy('first', { channel, keep: 10 });
    await withManifest({ critical: ['hologram'] });
    await withManifest({}, { ...keyring, encryptSk: randomBytes(32) });
    await withManifest({ size: 4 });
    await withManifest({ time: 'noon' });
    const codes = ['unsupported', 'wrong-key', 'unverified', 'protocol'];

    const warnings = [];
    const onWarning = ({ code }) => warnings.unshift(code);
    expect(await relay.client().history({ channel, onWarning })).toMatchObject([
      { item: 5, preview: 'first' },
    ]);
    expect(warnings.splice(0)).toEqual(codes);
    expect(await relay.client().list({ onWarning })).toMatchObject([{ channel, clips: 5 }]);
    expect(warnings).toEqual(['protocol']);
    await relay.client().copy('end', { channel });
    expect(await watch.untilEnd).toEqual({ texts: ['first', 'end'], warnings: codes });
  });
});

test('a watcher takes every honest order of copies, and none of them again an hour later', () => {
  const copy = fc.record({
    pause: fc.nat(5 * MINUTE),
    delay: fc.nat(MINUTE - 1),
    skew: fc.integer({ min: -1e9, max: 0 }),
  });
  fc.assert(
    fc.property(fc.array(copy, { minLength: 1, maxLength: 30 }), (copies) => {
      let now = 2e12;
      const order = new WatchOrder(now, now);
      const signed = copies.map(({ pause, delay, skew }) => ({
        at: (now += pause),
        arrives: now + delay,
        skew,
      }));
      const admit = (name, { at, skew }, arrives) =>
        order.admit(name, { time: at + skew, device: 'one name' }, at, arrives);
      for (const [index, each] of signed.sort((a, b) => a.arrives - b.arrives).entries())
        admit(`${index}`, each, each.arrives);
      now += 60 * MINUTE;
      admit('newest', { at: now, skew: 0 }, now);
      for (const each of signed) expect(() => admit('unseen', each, now)).toThrow(/old clip/);
    }),
  );
});
