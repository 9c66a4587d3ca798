// Figures and promises that docs/protocol.md and docs/security.md state, under the default settings.
import { createHash, randomBytes } from 'node:crypto';
import { Point } from '@noble/ed25519';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { clientOver } from '../../client/client.js';
import { openConnection } from '../../client/connection/connection.js';
import { sharedIdentity } from '../../client/connection/shared-keys.js';
import { invite, join } from '../../client/devices/pairing.js';
import { u16 } from '../../crypto/bytes.js';
import { startVerifying } from '../../crypto/ed25519-incremental.js';
import { verifyingKey } from '../../crypto/primitives.js';
import { piecesOf } from '../../protocol/connection.js';
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import { encodeJson } from '../../protocol/extended/json.js';
import { markedChallenge } from '../../protocol/extended/mark.js';
import { Session } from '../../protocol/extended/session.js';
import { makeCode, parseCode } from '../../protocol/pairing/code.js';
import { JoinAnswer, joinRequest } from '../../protocol/pairing/wire.js';
import { channelNamed } from '../../protocol/sealing/channel.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../protocol/units.js';
import { clientContext } from '../../src/config/client.js';
import { createClient } from '../../src/index.js';
import { collect, event, failureOf, hex, MiB, noise, text, unhex } from '../support/bytes.js';
import { capturedClip, capturedStream, falseRelay } from '../support/false-relay.js';
import { keys, middlebox, rawSocket, testRelay } from '../support/relay.js';
import { temporaryFolder } from '../support/sandbox.js';
import { sealed } from '../support/store-contract.js';

const keyring = clientContext(keys).identity.keys;
const WORK = channelNamed(keyring, 'work').id;
const CLAIM = 'cd'.repeat(16);

/** For an end that must sit through a leap of the clock, which no ping has the time to cross. */
const NO_HEARTBEAT = { heartbeat: { interval: DAY, silence: Infinity } };

/** Sockets stay real. Call it before anything is started, and do not poll after it: a poll moves the clock. */
const stopClock = () =>
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] });
const pass = (time) => vi.advanceTimersByTimeAsync(time);

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const contextFor = (relay, more = {}) => ({ ...clientContext({ ...keys, connect: relay.address }), ...more });

/** A new session that has sent `messages`. */
async function ask(relay, ...messages) {
  const connection = await openConnection(contextFor(relay, NO_HEARTBEAT), 6, undefined);
  onTestFinished(() => connection.close());
  await connection.session.send(...messages);
  return connection.session;
}

/** A session that has been sent the whole of a clip, and has not yet answered. */
async function claiming(relay, channel) {
  const session = await ask(relay, { type: 'paste', channel, claim: CLAIM, move: true });
  const clip = await session.receive('clip');
  await collect(piecesOf(session.body));
  await session.receive('end');
  return { session, clip };
}

describe('a ping goes out every 15 s, and 45 s of silence ends the connection', () => {
  async function expectHeartbeat(isDropped) {
    const send = vi.spyOn(Session.prototype, 'send');
    const seen = [];
    let elapsed = 0;
    for (const time of [14_999, 15_000, 29_999, 30_000, 44_999]) {
      await pass(time - elapsed);
      elapsed = time;
      seen.push(send.mock.calls.filter(([{ type }]) => type === 'ping').length);
    }
    expect([seen, await isDropped()]).toEqual([[0, 1, 1, 2, 2], false]);
    await pass(1);
    expect(await isDropped()).toBe(true);
  }

  test('at the relay', async () => {
    stopClock();
    const relay = await testRelay();
    await (await ask(relay, { type: 'watch', channel: WORK })).receive('watching');
    await expectHeartbeat(async () => (await relay.status()).clients === 0);
  });

  test('at a client', async () => {
    stopClock();
    const asked = event();
    const connect = await falseRelay((session) => (asked.resolve(), session.receive()));
    const controller = new AbortController();
    const { signal } = controller;
    const onRetry = (cause) => controller.abort(cause);
    const pasting = failureOf(createClient({ ...keys, connect }).paste({ wait: true, signal, onRetry }));
    await asked;
    await expectHeartbeat(() => signal.aborted);
    expect((await pasting).cause.code).toBe('timeout');
  });
});

describe('an invitation lasts ten minutes', () => {
  test.each([
    [10 * MINUTE - 1, 'accepted'],
    [10 * MINUTE, 'unknown'],
  ])('at the relay, whose answer after %i ms is "%s"', async (time, answer) => {
    stopClock();
    const relay = await testRelay({ limits: NO_HEARTBEAT });
    const { number } = await (await ask(relay, { type: 'invite' })).receive('invited');
    await pass(time);
    const joiner = await rawSocket(relay.address);
    joiner.write(joinRequest(number, noise(59)));
    expect((await new Promise((resolve) => joiner.once('data', resolve)))[0]).toBe(JoinAnswer[answer]);
  });

  test.each([
    [10 * MINUTE - 1, 'phone', 1],
    [10 * MINUTE, 'nobody joined', 0],
  ])('at the inviter, though the relay keeps it open: after %i ms, "%s"', async (time, outcome, kept) => {
    stopClock();
    const relay = await testRelay({ limits: { ...NO_HEARTBEAT, invitationLife: Infinity } });
    const context = contextFor(relay, { ...NO_HEARTBEAT, name: 'phone' });
    const invited = event();
    const inviter = invite(context, async ({ code }) => invited.resolve(code), {}).then(
      ({ device }) => device,
      String,
    );
    const code = await invited;
    await pass(time);
    const keep = vi.fn();
    await Promise.allSettled([join(context, code, keep)]);
    expect([await inviter, keep.mock.calls.length]).toEqual([expect.stringContaining(outcome), kept]);
  });
});

test('a move is remembered for ten minutes, and is then forgotten', async () => {
  stopClock();
  const relay = await testRelay({ limits: NO_HEARTBEAT });
  await relay.client().copy('taken', { channel: 'work' });
  const { session, clip } = await claiming(relay, WORK);
  await session.send({ type: 'confirm' });
  await session.receive('done');
  const answerTo = async (request) =>
    (await ask(relay, { channel: WORK, ...request }))
      .receive('done', 'stored', 'ack')
      .catch(({ code }) => code);
  const answers = async () => [
    await answerTo({ type: 'paste', claim: CLAIM, move: true, sequence: clip.sequence }),
    await answerTo({ type: 'copy', head: clip.head, resume: true }),
  ];
  await pass(10 * MINUTE);
  expect(await answers()).toEqual([{ type: 'done' }, { type: 'stored' }]);
  // The store sweeps once a second.
  await pass(SECOND);
  expect(await answers()).toEqual(['empty', { type: 'ack', offset: 0 }]);
});

test('a client that waits with just under 16 MiB outstanding always gets an ack, of whole chunks', async () => {
  const { head, body } = sealed(WORK, 40 * MiB);
  const session = await ask(await testRelay(), { type: 'copy', channel: WORK, head });
  for (let sent = 0, acknowledged = 0; acknowledged + 16 * MiB < body.length;) {
    await session.sendData(body.subarray(sent, (sent = acknowledged + 16 * MiB - 1)));
    const { offset } = await session.receive('ack');
    expect([offset > acknowledged, offset <= sent, offset % CHUNK_RECORD]).toEqual([true, true, 0]);
    acknowledged = offset;
  }
});

test('a client that goes on sending after a refusal gets the refusal, and not a reset', async () => {
  stopClock();
  const relay = await testRelay({ maxClipBytes: MiB });
  const session = await ask(relay, { type: 'copy', channel: '', head: noise(64), length: 128 * MiB });
  // More than the kernel's buffers hold, so the writes end only if the relay reads them.
  const piece = noise(MiB);
  for (let i = 0; i < 128; i++) await session.sendData(piece);
  expect((await failureOf(session.receive('stored'))).code).toBe('too-large');
});

test.each([1, 2, 3])(
  'word %i of a code’s three is drawn evenly, and by itself, from 2,048 that stay distinct when parsed',
  (place) => {
    const counts = new Map();
    for (let value = 0; value < 2 ** 16; value++) {
      let draws = 0;
      const code = makeCode(7, (length) => u16(++draws === place ? value : 0).subarray(0, length)).text;
      counts.set(code, (counts.get(code) ?? 0) + 1);
    }
    expect([...new Set(counts.values())]).toEqual([32]);
    const parsed = [...counts.keys()].map((code) => parseCode(code).text.split('-'));
    const choices = parsed[0].map((_, index) => new Set(parsed.map((parts) => parts[index])).size);
    expect(choices).toEqual([1, 1, 1, 1].with(place, 2048));
  },
);

describe('signing', () => {
  /** Only the incremental signer needs the seed: OpenSSL has its own copy. */
  async function readsSeed(send) {
    const relay = await testRelay();
    const signer = { ...keyring.signer };
    const seed = vi.spyOn(signer, 'seed', 'get').mockReturnValue(keyring.signer.seed);
    await send(
      clientOver(contextFor(relay, { identity: sharedIdentity({ ...keyring, signer }, () => 'test') })),
      relay.client(),
    );
    return seed.mock.calls.length > 0;
  }

  test.each([
    ['a default-channel clip of 1 MiB', 'OpenSSL', '', MiB],
    ['a default-channel clip of over 1 MiB', 'the incremental signer', '', MiB + 1],
    ['a large named clip', 'OpenSSL', 'work', 3 * MiB],
  ])('of %s is done by %s', async (_, signer, channel, size) => {
    expect(await readsSeed((client) => client.copy(noise(size), { channel }))).toBe(signer !== 'OpenSSL');
  });

  test.each(['', 'work'])('of a large stream on channel "%s" is done by OpenSSL', async (channel) => {
    const stream = (pusher, puller) =>
      Promise.all([pusher.push(noise(3 * MiB), { channel, wait: true }), puller.pull({ channel })]);
    expect(await readsSeed(stream)).toBe(false);
  });
});

test('both verifiers refuse a signature that holds only with the cofactor', () => {
  const order = Point.CURVE().n;
  const [secret, nonce, message] = [5n, 7n, noise(5)];
  const publicKey = Point.BASE.multiply(secret).toBytes();
  const verdicts = (shift) => {
    const commitment = Point.BASE.multiply(nonce).add(shift).toBytes();
    const hash = createHash('sha512').update(commitment).update(publicKey).update(message).digest();
    const response = (nonce + BigInt(`0x${hex(hash.reverse())}`) * secret) % order;
    const signature = Buffer.concat([commitment, unhex(response.toString(16).padStart(64, '0')).reverse()]);
    const incremental = startVerifying(publicKey, signature);
    incremental.update(message);
    return [verifyingKey(publicKey).verify(message, signature), incremental.finish()];
  };
  const ofOrderTwo = Point.fromBytes(unhex(`ec${'ff'.repeat(30)}7f`));
  expect(verdicts(Point.ZERO)).toEqual([true, true]);
  expect(verdicts(ofOrderTwo)).toEqual([false, false]);
});

test.each(['', 'work'])(
  'on channel "%s" the same content is never sealed the same way twice',
  async (channel) => {
    stopClock();
    for (const capture of [capturedClip, capturedStream]) {
      const ciphertext = async () => hex((await capture(noise(200), { channel })).body.subarray(100, 132));
      expect(await ciphertext()).not.toBe(await ciphertext());
    }
  },
);

test('a recorded session does nothing when it is played to the relay again', async () => {
  const relay = await testRelay();
  const path = await middlebox(relay.address);
  await relay.client({ connect: path.address }).clear();
  await relay.client().copy('intact');
  await (await rawSocket(relay.address)).resume().end(Buffer.concat(path.seen.client)).gone;
  expect(text(await relay.client().paste())).toBe('intact');
});

test('the messages that the relay opens hold no name, content or search', async () => {
  const client = (await testRelay()).client({ channel: 'hidden channel', deviceName: 'hidden device' });
  const spies = [vi.spyOn(Session.prototype, 'send'), vi.spyOn(Session.prototype, 'queue')];
  await client.copy(`${'hidden text '.repeat(50)}hidden end`, { name: 'hidden file', type: 'text/hidden' });
  expect(await client.history({ search: 'hidden end' })).toHaveLength(1);
  await Promise.all([client.push('x', { cid: 'hidden id', wait: true }), client.pull({ cid: 'hidden id' })]);
  const said = spies
    .flatMap(({ mock }) => mock.calls.flat())
    .filter(({ type }) => type)
    .map((message) => text(encodeJson(message)))
    .join();
  expect(said).toContain('"commit"');
  expect(said).not.toMatch(new RegExp(`hidden|${hex('hidden')}`));
});

describe('the relay', () => {
  test('counts a clip’s ttl from when it stored it, whatever the sender’s clock says', async () => {
    stopClock();
    const relay = await testRelay();
    await clientOver(contextFor(relay, { now: () => Date.now() + HOUR })).copy('brief', { ttl: 60 });
    await pass(MINUTE - 1);
    expect(text(await relay.client().paste())).toBe('brief');
    await pass(1);
    expect((await failureOf(relay.client().paste())).code).toBe('expired');
  });

  test('gives rising sequence numbers, through a clear and a restart, while its clock stands still', async () => {
    stopClock();
    const dataDir = temporaryFolder();
    let last = 0;
    for (let start = 0; start < 2; start++) {
      const relay = await testRelay({ dataDir });
      for (let i = 0; i < 2; i++) {
        await relay.client().copy('x');
        const [{ id }] = await relay.client().history();
        expect(id).toBeGreaterThan(last);
        last = id;
        await relay.client().clear();
      }
      await relay.stop();
    }
  });

  test('ends the earlier connection of a copy that is resumed', async () => {
    const relay = await testRelay();
    const request = { type: 'copy', channel: WORK, head: sealed(WORK, 1).head, resume: true };
    const earlier = await ask(relay, request);
    await earlier.receive('ack');
    await (await ask(relay, request)).receive('ack');
    expect((await failureOf(earlier.receive())).code).toBe('connection-lost');
  });

  test('frees a claimed clip on release, while the session goes on', async () => {
    const relay = await testRelay();
    await relay.client().copy('intact');
    const { session } = await claiming(relay, '');
    await session.send({ type: 'release' });
    await session.receive('done');
    expect(text(await relay.client().move())).toBe('intact');
  });
});

describe('a client in piknik’s protocol', () => {
  /** The relay leaves out its mark for the hellos of `plain` alone, which are known by their zeros. */
  async function mixedRelay() {
    const challenge = (psk, hello) =>
      hello.challenge.some(Boolean) ? markedChallenge(psk, hello, randomBytes(16)) : randomBytes(32);
    const relay = await testRelay({ settings: { challenge } });
    return { relay, plain: clientOver(contextFor(relay, { challenge: () => new Uint8Array(32) })) };
  }

  test('is told that nothing is stored while a read-once clip is claimed, and otherwise consumes it', async () => {
    const { relay, plain } = await mixedRelay();
    await relay.client().copy('secret', { once: true });
    const { session } = await claiming(relay, '');
    const failures = await Promise.all([failureOf(plain.paste()), failureOf(plain.move())]);
    expect(failures.map(({ code }) => code)).toEqual(['empty', 'empty']);
    await session.send({ type: 'release' });
    await session.receive('done');
    expect(text(await plain.paste())).toBe('secret');
    await relay.until({ clips: 0 });
  });

  test('wipes the history with an empty clip', async () => {
    const { relay, plain } = await mixedRelay();
    for (const content of ['one', 'two']) await relay.client().copy(content, { keep: 5 });
    await plain.copy('');
    expect((await relay.client().history()).map(({ size }) => size)).toEqual([0]);
  });
});
