// Rules that docs/protocol.md and docs/security.md state, each at its boundary.
import { describe, expect, onTestFinished, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { openConnection } from '../../client/connection/connection.js';
import { concat, Scratch, u16, u32, u64, u8 } from '../../crypto/bytes.js';
import { aeadSeal } from '../../crypto/primitives.js';
import { piecesOf } from '../../protocol/connection.js';
import { chunkedHeader } from '../../protocol/extended/chunks.js';
import { encodeJson } from '../../protocol/extended/json.js';
import { derive } from '../../protocol/extended/labels.js';
import { decodeMessage } from '../../protocol/extended/messages.js';
import { Session } from '../../protocol/extended/session.js';
import { channelNamed } from '../../protocol/sealing/channel.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { openManifest, sealManifest } from '../../protocol/sealing/manifest.js';
import { HOUR, MINUTE } from '../../protocol/units.js';
import { clientContext } from '../../src/config/client.js';
import { collect, failureOf, flipped, MiB, noise, readerOf, text } from '../support/bytes.js';
import { capturedClip, capturedStream, falseRelay, sendClip } from '../support/false-relay.js';
import { keys, rawSocket, testRelay } from '../support/relay.js';

const keyring = clientContext(keys).identity.keys;
const WORK = channelNamed(keyring, 'work').id;
const CLAIM = 'cd'.repeat(16);

async function sessionWith(relay) {
  const connection = await openConnection(clientContext({ ...keys, connect: relay.address }), 6, undefined);
  onTestFinished(() => connection.close());
  return connection.session;
}

async function relayHolding(content, options = {}) {
  const relay = await testRelay();
  await relay.client().copy(content, { channel: 'work', ...options });
  return relay;
}

const pasted = async (relay) => text(await relay.client().paste({ channel: 'work' }));

/** The answer to a paste or a watch, up to its `end`. */
async function receiveClip(session) {
  const clip = await session.receive('clip');
  const body = await collect(piecesOf(session.body));
  await session.receive('end');
  return { clip, body };
}

describe('the relay', () => {
  test.each([
    ['item with sequence', ({ sequence }) => ({ item: 1, sequence })],
    ['move with peek', () => ({ move: true, peek: true })],
    ['an offset without sequence', () => ({ offset: 1 })],
    ['an offset past the end', ({ sequence, length }) => ({ sequence, offset: length + 1 })],
  ])('refuses a paste that has %s', async (_, fieldsFor) => {
    const session = await sessionWith(await relayHolding('intact'));
    await session.send({ type: 'history', channel: WORK });
    const { clip } = await receiveClip(session);
    await session.send({ type: 'paste', channel: WORK, claim: CLAIM, ...fieldsFor(clip) });
    expect((await failureOf(session.receive('clip'))).code).toBe('invalid');
  });

  test('deletes nothing when an unclaimed paste is confirmed, and takes another request', async () => {
    const session = await sessionWith(await relayHolding('intact'));
    await session.send({ type: 'paste', channel: WORK, claim: CLAIM });
    const { clip } = await receiveClip(session);
    await session.send({ type: 'confirm' });
    await session.receive('done');
    await session.send({ type: 'history', channel: WORK });
    expect(await session.receive('clip', 'end')).toMatchObject({ type: 'clip', sequence: clip.sequence });
  });

  test('refuses a confirm that comes before the clip’s end', async () => {
    const session = await sessionWith(await testRelay());
    await session.send(
      { type: 'paste', channel: WORK, claim: CLAIM, move: true, wait: true },
      { type: 'confirm' },
    );
    expect(await failureOf(session.receive('done'))).toMatchObject({
      code: 'protocol',
      message: expect.stringContaining('confirm out of turn'),
    });
  });

  test('announces to a watcher without data a clip that is read-once or over maxLength', async () => {
    const relay = await testRelay();
    const session = await sessionWith(relay);
    await session.send({ type: 'watch', channel: '', maxLength: 42 });
    await session.receive('watching');
    const lengths = [];
    for (const [size, once] of [
      [10, false],
      [11, false],
      [10, true],
    ]) {
      await relay.client().copy(noise(size), { once });
      const { clip, body } = await receiveClip(session);
      lengths.push([clip.length, body.length]);
    }
    expect(lengths).toEqual([
      [42, 42],
      [43, 0],
      [42, 0],
    ]);
  });

  test.each([
    ['a header of another version', 'head', 0, 'unsupported'],
    ['a header of another kind', 'head', 1, 'unverified'],
    ['a header of another channel', 'head', 10, 'unverified'],
    ['an altered chunk', 'body', 5, 'unverified'],
    ['an altered manifest', 'manifest', 40, 'unverified'],
  ])('does not store a copy with %s', async (_, part, offset, code) => {
    const relay = await relayHolding('intact');
    const { listing, body } = await capturedClip('new', { channel: 'work' });
    const clip = { ...listing, body };
    clip[part] = flipped(clip[part], offset);
    const session = await sessionWith(relay);
    await session.send({ type: 'copy', channel: WORK, head: clip.head });
    if (part !== 'head') await session.sendData(clip.body);
    await session.send({ type: 'commit', manifest: clip.manifest, time: clip.time, ttl: HOUR });
    expect(await failureOf(session.receive('stored'))).toMatchObject({
      code,
      message: expect.stringMatching(part === 'head' ? /header|format/ : /signature|manifest/),
    });
    expect(await pasted(relay)).toBe('intact');
  });

  test('refuses a blob without its length', async () => {
    const session = await sessionWith(await testRelay());
    await session.send({ type: 'copy', channel: '', head: noise(64) }, { type: 'end' });
    expect(await failureOf(session.receive('stored'))).toMatchObject({
      code: 'invalid',
      message: 'a blob needs its signature and length',
    });
  });

  test('completes a move whose clip was cleared meanwhile', async () => {
    const relay = await relayHolding('taken');
    const session = await sessionWith(relay);
    await session.send({ type: 'paste', channel: WORK, claim: CLAIM, move: true });
    await receiveClip(session);
    await relay.client().clear({ channel: 'work' });
    await session.send({ type: 'confirm' });
    expect(await session.receive('done')).toEqual({ type: 'done' });
  });

  test.each(['head', 'manifest'])('refuses a named stream without its %s', async (field) => {
    const relay = await testRelay();
    const { opening } = await capturedStream('x', { channel: 'work' });
    const [puller, pusher] = [await sessionWith(relay), await sessionWith(relay)];
    await puller.send({ type: 'pull', channel: WORK });
    await puller.receive('accepted');
    await pusher.send({ type: 'push', channel: WORK });
    await pusher.receive('accepted');
    await pusher.send({ type: 'stream', ...opening, [field]: undefined });
    expect((await failureOf(pusher.receive('delivered'))).code).toBe('invalid');
  });

  test('answers 3 to a joiner of an unknown version', async () => {
    const socket = await rawSocket((await testRelay()).address);
    socket.write(Buffer.concat([Buffer.from('J\x02'), noise(63)]));
    expect([...(await collect(socket))]).toEqual([3]);
  });
});

describe('a receiver', () => {
  const clientAt = (now, connect) => clientOver({ ...clientContext({ ...keys, connect }), now: () => now });

  test.each(['', 'work'])(
    'on channel "%s" takes a clip from an hour ahead, and no later one',
    async (channel) => {
      const clip = await capturedClip('x', { channel });
      const { time } = openManifest(
        { keys: keyring, head: clip.listing.head },
        clip.listing.manifest,
        'clip',
      );
      const connect = await falseRelay((session) => sendClip(session, clip));
      expect(text(await clientAt(time - HOUR, connect).paste({ channel }))).toBe('x');
      expect((await failureOf(clientAt(time - HOUR - 1, connect).paste({ channel }))).code).toBe('clock');
    },
  );

  test('refuses a named stream that is older than its TTL, or over an hour ahead', async () => {
    const { opening, body } = await capturedStream('x', { channel: 'work' });
    const { time } = openManifest({ keys: keyring, head: opening.head }, opening.manifest, 'stream');
    const connect = await falseRelay(async (session) => {
      await session.send({ type: 'accepted' }, { type: 'stream', ...opening });
      await session.sendData(body);
      await session.send({ type: 'end' });
    });
    const { ttl } = clientContext(keys);
    const pullAt = (now) => clientAt(now, connect).pull({ channel: 'work' });
    for (const now of [time + ttl, time - HOUR]) expect(text(await pullAt(now))).toBe('x');
    expect((await failureOf(pullAt(time + ttl + 1))).code).toBe('expired');
    expect((await failureOf(pullAt(time - HOUR - 1))).code).toBe('clock');
  });

  test('takes the time and the read-once mark from the manifest, not from the relay', async () => {
    const { listing, body } = await capturedClip('x', { channel: 'work' });
    const { time } = openManifest({ keys: keyring, head: listing.head }, listing.manifest, 'clip');
    const connect = await falseRelay((session) =>
      sendClip(session, { listing: { ...listing, time: time - MINUTE, once: true }, body }),
    );
    let info;
    await clientAt(time, connect).paste({ channel: 'work', onClip: (told) => (info = told) });
    expect(info).toMatchObject({ time, once: false });
  });

  test.each([
    ['a clip', 'a short chunk before the last', [1, 0]],
    ['a clip', 'a full last chunk', [MiB]],
    ['a stream', 'an empty chunk before the last', [0, 1]],
    ['a stream', 'a chunk over 1 MiB', [MiB + 1, 0]],
  ])('refuses %s with %s, though it is signed', async (kind, _, sizes) => {
    const header = chunkedHeader(kind.slice(2), keyring.keyId, WORK, noise(32));
    const sealer = new ChunkedContent(keyring, header);
    const body = Buffer.concat(
      sizes.map((size, index) =>
        sealer.sealChunk(keyring.signer, noise(size), index === sizes.length - 1, new Scratch()),
      ),
    );
    const opening = collect(new ChunkedContent(keyring, header).open(readerOf(body)).pieces);
    expect((await failureOf(opening)).message).toBe('chunk 0 is malformed');
  });
});

describe('a manifest', () => {
  const subject = { keys: keyring, head: noise(64) };
  const plain = { channel: '', time: 1, device: 'd', type: 't', name: '' };
  const seal = (fields) => sealManifest(subject, keyring.signer, { ...plain, ...fields }, noise(24));

  test('of a read-once clip has no preview', async () => {
    const previewOf = async (once) => {
      const { head, manifest } = (await capturedClip('secret', { once })).listing;
      return openManifest({ keys: keyring, head }, manifest, 'clip').preview;
    };
    expect([await previewOf(false), await previewOf(true)]).toEqual(['secret', undefined]);
  });

  test('grows in steps of 512 bytes, up to 4,096', () => {
    const ofSize = (size) => seal({ name: 'x'.repeat(size - encodeJson(plain).length) });
    const overhead = 24 + 16 + 64;
    expect([512, 513, 4096].map((size) => ofSize(size).length - overhead)).toEqual([512, 1024, 4096]);
    expect(() => ofSize(4097)).toThrow('over 4 KiB');
  });

  test('may have an unknown field, unless it is critical', () => {
    expect(openManifest(subject, seal({ novel: 1 }), 'clip')).toEqual(plain);
    expect(() => openManifest(subject, seal({ novel: 1, critical: ['novel'] }), 'clip')).toThrow('newer pk');
  });
});

test.each([
  [{ type: 'ack' }, 'offset', [0, 2 ** 53 - 1], [-1, 1.5, 2 ** 53, '1']],
  [{ type: 'commit', manifest: noise(616), time: 1, ttl: 1 }, 'keep', [1, 1000], [0, 1001]],
  [{ type: 'push', channel: '' }, 'receivers', [1], [0]],
  [{ type: 'paste', channel: '' }, 'claim', [CLAIM], [CLAIM.toUpperCase(), CLAIM.slice(2), `${CLAIM}cd`]],
  [{ type: 'pair' }, 'message', [noise(2048)], [noise(2049)]],
])('a message keeps its fields within their bounds: $type', (message, field, allowed, refused) => {
  const decode = (value) => () => decodeMessage(encodeJson({ ...message, [field]: value }));
  for (const value of allowed) expect(decode(value)).not.toThrow();
  for (const value of refused) expect(decode(value)).toThrow('malformed');
});

test('a channel’s name is measured in bytes of NFC, and has no control characters', () => {
  expect(channelNamed(keyring, 'e\u0301'.repeat(64)).name).toBe('\u00e9'.repeat(64));
  expect(() => channelNamed(keyring, `${'\u00e9'.repeat(64)}x`)).toThrow('128 bytes at most');
  for (const name of ['a\n', 'a\x7f', 'a\u009b'])
    expect(() => channelNamed(keyring, name)).toThrow('control characters');
});

test('a frame has at most 16,384 bytes of message and 4 MiB of payload, which only data may have', async () => {
  const handshake = { psk: noise(32), h1: noise(32, 1) };
  const key = derive(handshake.psk, 'session relay', handshake.h1, Buffer.from('X'), u8(1));
  const receive = (type, m, p) => {
    const prefix = concat([u16(m), u32(p)]);
    const message = Buffer.from(JSON.stringify({ type }).padEnd(m - 16));
    const sealed = aeadSeal({ key, nonce: concat([u32(0), u64(0)]), associated: prefix }, message);
    return new Session({ reader: readerOf(concat([prefix, sealed])) }, handshake, 'client').receive(type);
  };
  expect(await receive('data', 16_384, 4 * MiB)).toEqual({ type: 'data' });
  expect((await failureOf(receive('data', 16_385, 0))).code).toBe('unverified');
  expect((await failureOf(receive('data', 100, 4 * MiB + 1))).code).toBe('protocol');
  expect((await failureOf(receive('end', 100, 1))).code).toBe('protocol');
});

test('the temporary file of a large clip holds only ciphertext, at both ends', async () => {
  const context = clientContext({ ...keys, connect: (await testRelay()).address });
  const spooled = [];
  const createSpool = () => {
    const spool = context.createSpool();
    const append = spool.append.bind(spool);
    return Object.assign(spool, { append: (bytes) => (spooled.push(Buffer.from(bytes)), append(bytes)) });
  };
  const client = clientOver({ ...context, createSpool });
  await client.copy(Buffer.alloc(5 * MiB, 'readable'));
  await client.paste();
  const held = Buffer.concat(spooled);
  expect([held.length > 10 * MiB, held.includes('readable')]).toEqual([true, false]);
});
