// What any clip store must do. `create({limits, now})` returns a store, and closes it when the test ends.
import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { Scratch } from '../../crypto/bytes.js';
import { CHUNK_RECORD, chunkedHeader } from '../../protocol/extended/chunks.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { clientContext } from '../../src/config/client.js';
import { relaySettings } from '../../src/config/relay.js';
import { collect, digest, failureOf, MiB, noise, text } from './bytes.js';
import { keys } from './relay.js';

const keyring = clientContext(keys).identity.keys;
export const A = 'aa'.repeat(32);
const B = 'bb'.repeat(32);
const token = () => randomBytes(16).toString('hex');
const ignore = () => {};

export function storeOptions({ limits = {}, now = Date.now, log = ignore } = {}) {
  return { verifier: keyring.verifier, limits: { ...relaySettings(keys).storeLimits, ...limits }, now, log };
}

/** A real clip in the chunked format, so that a store may verify it. */
export function sealed(channel, size) {
  const content = new ChunkedContent(keyring, chunkedHeader('clip', keyring.keyId, channel, randomBytes(32)));
  const chunks = Array.from({ length: Math.floor(size / MiB) + 1 }, (_, index) => {
    const length = Math.min(MiB, size - index * MiB);
    return content.sealChunk(keyring.signer, noise(length), length < MiB, new Scratch());
  });
  return { channel, head: content.header, chunks, body: Buffer.concat(chunks) };
}

export const begin = (store, { channel, head }, more = {}) =>
  store.begin({ channel, head, displace: ignore, ...more });

export async function put(store, channel, size, commit = {}) {
  const clip = sealed(channel, size);
  const upload = await begin(store, clip);
  try {
    for (const chunk of clip.chunks) await upload.append(chunk);
    await upload.commit({ time: 1, ...commit });
  } finally {
    await upload.close(false);
  }
  return clip;
}

export const open = (store, channel, more = {}) =>
  store.open({ channel, claim: token(), displace: ignore, ...more });

/** The size of the clip that a paste gets, or the code of its refusal. */
export async function get(store, channel, more = {}) {
  try {
    const opened = await open(store, channel, more);
    const { length } = await collect(opened.read(0));
    if (opened.claimed) await opened.consume();
    await opened.close();
    return length - 69;
  } catch (error) {
    return error.code ?? error;
  }
}

export const sizes = async (store, channel) =>
  (await store.history(channel)).map(({ length }) => length - 69);

export function storeContract(create) {
  test('gives back a clip, with its facts, from any offset', async () => {
    const store = await create();
    const { head, body } = await put(store, A, 2 * MiB + 5, { time: 7, manifest: Buffer.from('facts') });
    const opened = await open(store, A);
    expect(opened).toMatchObject({ claimed: false, clip: { length: body.length, time: 7 } });
    expect([digest(opened.clip.head), text(opened.clip.manifest)]).toEqual([digest(head), 'facts']);
    for (const offset of [0, 1, CHUNK_RECORD + 3, body.length]) {
      expect(digest(await collect(opened.read(offset)))).toBe(digest(body.subarray(offset)));
    }
    await opened.close();
    expect(await get(store, B)).toBe('empty');
  });

  test('an automatic clip pushes out only its own kind, and the deliberate clips that it names', async () => {
    const store = await create();
    await put(store, A, 1);
    for (const size of [2, 3]) await put(store, A, size, { automatic: true });
    expect([await sizes(store, A), await get(store, A)]).toEqual([[3, 1], 3]);
    expect((await store.history(A)).map(({ automatic }) => Boolean(automatic))).toEqual([true, false]);
    await put(store, A, 4, { keep: 3 });
    const replaces = [(await store.history(A))[0].sequence];
    for (const size of [5, 6]) await put(store, A, size, { automatic: true, replaces });
    expect(await sizes(store, A)).toEqual([6, 5, 1]);
    await put(store, A, 7);
    expect(await sizes(store, A)).toEqual([7, 6, 5]);
  });

  test('an upload replaces nothing until it is committed', async () => {
    const store = await create();
    await put(store, A, 1);
    const clip = sealed(A, 2);
    const upload = await begin(store, clip);
    await upload.append(clip.body);
    expect(await get(store, A)).toBe(1);
    await upload.close(false);
    expect([await get(store, A), await store.usage()]).toEqual([1, { clips: 1, bytes: 70 }]);
  });

  test('a reader reads on while its clip is replaced', async () => {
    const store = await create();
    const { body } = await put(store, A, 5 * MiB);
    const opened = await open(store, A);
    await put(store, A, 1);
    expect(digest(await collect(opened.read(0)))).toBe(digest(body));
    await opened.close();
  });

  test('the depth stays, through a clear too, and items count from the newest', async () => {
    const store = await create();
    await put(store, A, 1, { keep: 3 });
    for (const size of [2, 3, 4]) await put(store, A, size);
    expect([
      await sizes(store, A),
      await get(store, A, { item: 3 }),
      await get(store, A, { item: 4 }),
    ]).toEqual([[4, 3, 2], 2, 'empty']);
    expect(await store.channels()).toMatchObject([
      { channel: A, clips: 3, keep: 3, bytes: 9 + 3 * 69, newest: { length: 73 } },
    ]);
    await store.clear(A);
    expect([await sizes(store, A), await store.channels(), await get(store, A)]).toEqual([[], [], 'empty']);
    for (const size of [5, 6]) await put(store, A, size);
    expect(await sizes(store, A)).toEqual([6, 5]);
    await put(store, A, 7, { keep: 1 });
    expect(await sizes(store, A)).toEqual([7]);
  });

  test('an empty clip wipes the history, and is not part of the next one', async () => {
    const store = await create();
    for (const size of [1, 2, 0]) await put(store, A, size, { keep: 5 });
    expect([await sizes(store, A), await get(store, A)]).toEqual([[0], 0]);
    await put(store, A, 3);
    expect(await sizes(store, A)).toEqual([3]);
  });

  test('a move of the newest leaves the channel empty, and the older clips within reach', async () => {
    const store = await create();
    for (const size of [1, 2, 3]) await put(store, A, size, { keep: 5 });
    expect(await get(store, A, { move: true, item: 2 })).toBe(2);
    expect(await get(store, A, { move: true })).toBe(3);
    expect([await get(store, A), await get(store, A, { item: 1 })]).toEqual(['empty', 1]);
  });

  test('a move from the end of a body deletes that clip alone, wherever it is by then', async () => {
    const store = await create();
    for (const size of [1, 2]) await put(store, A, size, { keep: 5, once: size === 2 });
    const [{ sequence, length }] = await store.history(A);
    await put(store, A, 3);
    const opened = await open(store, A, { move: true, sequence });
    expect(await collect(opened.read(length))).toHaveLength(0);
    await opened.consume();
    await opened.close();
    expect(await get(store, A, { move: true, sequence })).toBe('empty');
    expect([await sizes(store, A), await get(store, A)]).toEqual([[3, 1], 3]);
  });

  test('a claim shuts out other movers but not readers, and a released clip comes back', async () => {
    const store = await create();
    await put(store, A, 1);
    const claimed = await open(store, A, { move: true });
    expect([await get(store, A, { move: true }), await get(store, A)]).toEqual(['busy', 1]);
    let changes = 0;
    const unsubscribe = store.subscribe(A, () => changes++);
    await claimed.close();
    await expect.poll(() => changes).toBeGreaterThan(0);
    unsubscribe();
    expect(await get(store, A, { move: true })).toBe(1);
  });

  test('of 20 racing movers, one wins', async () => {
    const store = await create();
    await put(store, A, 1);
    const results = await Promise.all(Array.from({ length: 20 }, () => get(store, A, { move: true })));
    expect(results.filter((result) => result !== 'busy' && result !== 'empty')).toEqual([1]);
  });

  test('a copy that lands during a move is kept', async () => {
    const store = await create();
    const moving = await put(store, A, 1);
    const claimed = await open(store, A, { move: true });
    await put(store, A, 2);
    expect(await begin(store, moving, { resume: true })).toBe('stored');
    await claimed.consume();
    await claimed.close();
    expect(await get(store, A)).toBe(2);
  });

  test('a read-once clip is claimed by any paste, and refuses a peek', async () => {
    const store = await create();
    await put(store, A, 1, { once: true });
    expect([await get(store, A, { peek: true }), await get(store, A), await get(store, A)]).toEqual([
      'empty',
      1,
      'empty',
    ]);
  });

  test('a claim moves to its owner’s new connection, and its confirmation is remembered', async () => {
    const store = await create();
    const clip = await put(store, A, 1);
    const claim = token();
    const first = await open(store, A, { move: true, claim });
    const again = { move: true, claim, sequence: first.clip.sequence };
    const second = await open(store, A, again);
    await failureOf(first.consume());
    await first.close();
    expect(await get(store, A, { move: true })).toBe('busy');
    await second.consume();
    await second.close();
    expect([await open(store, A, again), await begin(store, clip, { resume: true })]).toEqual([
      'consumed',
      'stored',
    ]);
  });

  test('a cut blob is kept only if that was asked for, and can be read back once it is resumed', async () => {
    const store = await create();
    const body = noise(3 * MiB);
    for (const keepsBlob of [true, undefined]) {
      const blob = { channel: '', head: randomBytes(64) };
      const cut = await begin(store, blob, { keepsBlob });
      await cut.append(body.subarray(0, 2.5 * MiB));
      await cut.close(true);
      const upload = await begin(store, blob, { keepsBlob, resume: true });
      expect(upload.length > 2 * MiB).toBe(keepsBlob ?? false);
      await upload.append(body.subarray(upload.length));
      if (keepsBlob) expect(digest(await collect(upload.read()))).toBe(digest(body));
      await upload.commit({ time: 1 });
      await upload.close(false);
      const opened = await open(store, '');
      expect(digest(await collect(opened.read(0)))).toBe(digest(body));
      await opened.close();
    }
  });

  test('a cut upload counts against the quota, resumes, and is dropped in time', async () => {
    let now = Date.now();
    const store = await create({ now: () => now, limits: { maxBytes: 5 * MiB } });
    const [resumed, abandoned] = [sealed(A, 2 * MiB + 1), sealed(B, 2 * MiB + 1)];
    for (const clip of [resumed, abandoned]) {
      const upload = await begin(store, clip);
      for (const chunk of clip.chunks.slice(0, 2)) await upload.append(chunk);
      await upload.close(true);
    }
    expect((await failureOf(put(store, A, 2 * MiB))).code).toBe('store-full');
    const upload = await begin(store, resumed, { resume: true });
    expect(upload.length).toBe(2 * CHUNK_RECORD);
    await upload.append(resumed.chunks[2]);
    await upload.commit({ time: 1 });
    await upload.close(false);
    const opened = await open(store, A);
    expect(digest(await collect(opened.read(0)))).toBe(digest(resumed.body));
    await opened.close();
    expect(await begin(store, resumed, { resume: true })).toBe('stored');
    now += 3_601_000;
    await expect.poll(() => store.usage()).toEqual({ clips: 1, bytes: resumed.body.length });
  });

  test('clips expire by their own time or by MaxAge, and no older one takes their place', async () => {
    let now = Date.now();
    const store = await create({ now: () => now, limits: { maxAge: 100_000 } });
    await put(store, A, 1, { keep: 2 });
    await put(store, A, 2, { ttl: 50_000 });
    now += 50_000;
    expect([await get(store, A), await sizes(store, A)]).toEqual(['expired', [1]]);
    now += 50_000;
    await expect.poll(() => store.usage()).toEqual({ clips: 0, bytes: 0 });
  });

  test('a full store refuses and never evicts, but lets a clip be replaced or wiped', async () => {
    const store = await create({ limits: { maxBytes: 1000 } });
    await put(store, A, 931);
    expect((await failureOf(put(store, B, 1))).code).toBe('store-full');
    expect((await failureOf(put(store, A, 931, { keep: 2 }))).code).toBe('store-full');
    expect((await failureOf(begin(store, sealed(B, 1), { length: 5000 }))).code).toBe('store-full');
    await put(store, A, 930);
    expect(await sizes(store, A)).toEqual([930]);
    await put(store, A, 0);
    await put(store, B, 800);
  });

  test('an announced length takes no room from others', async () => {
    const store = await create({ limits: { maxBytes: 1000 } });
    const stalled = await begin(store, sealed(A, 1), { length: 1000 });
    await put(store, B, 900);
    await stalled.close(false);
    expect(await sizes(store, B)).toEqual([900]);
  });

  test('channels and clips are counted against their limits', async () => {
    const store = await create({ limits: { maxChannels: 1, maxClips: 2 } });
    await put(store, A, 1);
    expect((await failureOf(put(store, B, 1))).code).toBe('limit');
    await store.clear(A);
    for (const size of [1, 2]) await put(store, B, size, { keep: 3 });
    expect((await failureOf(put(store, B, 3))).code).toBe('store-full');
  });

  test('a feed gives every new clip in order, even at a depth of 1, and catches up from a cursor', async () => {
    const store = await create();
    const { signal } = new AbortController();
    const take = async (feed) => {
      const opened = await feed.next(signal);
      const { length } = await collect(opened.read(0));
      await opened.close();
      return length - 69;
    };
    await put(store, A, 1);
    const feed = await store.watch(A);
    for (const size of [2, 3]) await put(store, A, size);
    for (const size of [4, 5]) await put(store, A, size, { keep: 2 });
    expect([await take(feed), await take(feed), await take(feed), await take(feed)]).toEqual([2, 3, 4, 5]);
    expect(await failureOf(feed.next(AbortSignal.abort('enough')))).toBe('enough');
    await feed.close();

    const later = await store.watch(A, feed.after);
    expect([await take(later), await take(later)]).toEqual([4, 5]);
    await put(store, A, 6);
    await store.clear(A);
    await put(store, A, 7);
    expect(await take(later)).toBe(7);
    await later.close();
  });
}
