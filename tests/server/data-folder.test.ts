import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import {
  clipName,
  decodeTrailer,
  encodeTrailer,
  parseName,
  tombstoneName,
} from '../../server/store/disk-format.js';
import { DiskStorage } from '../../server/store/disk-storage.js';
import { LocalStore } from '../../server/store/local-store.js';
import { clientContext } from '../../src/config/client.js';
import { digest, failureOf, flipped, MiB, noise, text } from '../support/bytes.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { fails, KEYS, machine, ROOT, temporaryFolder } from '../support/sandbox.js';
import { A, begin, get, open, put, sealed, sizes, storeOptions } from '../support/store-contract.js';

const filesIn = (folder) =>
  fs
    .readdirSync(folder, { recursive: true })
    .map((name) => path.join(folder, name))
    .filter((file) => fs.statSync(file).isFile());

test('the frozen version 1 store opens whole', async () => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(ROOT, 'tests/fixtures/store-v1'), dataDir, { recursive: true });
  const relay = await testRelay({ dataDir });
  const client = clientOver({ ...clientContext({ ...keys, connect: relay.address }), ttl: Infinity });
  expect((await client.list()).map(({ channel, clips, keep }) => [channel, clips, keep])).toEqual([
    ['', 2, 2],
    ['notés', 2, 5],
    ['secret', 1, 1],
  ]);
  expect([text(await client.paste()), text(await client.paste({ item: 2 }))]).toEqual([
    'from piknik',
    'from pk',
  ]);
  expect((await failureOf(client.paste({ channel: 'notés' }))).code).toBe('empty');
  expect(await client.history({ channel: 'notés' })).toMatchObject([
    { name: 'two.txt', preview: 'two', device: 'fixture' },
    { preview: 'one' },
  ]);
  expect(text(await client.paste({ channel: 'secret' }))).toBe('read once');
  expect((await failureOf(client.paste({ channel: 'secret' }))).code).toBe('empty');
});

test('depth, vacancy and the memory of a move survive a restart, and the last is forgotten in time', async () => {
  const folder = temporaryFolder();
  let now = Date.now();
  let store;
  const restart = async () => {
    await store?.close();
    store = await LocalStore.open(new DiskStorage(folder), storeOptions({ now: () => now }));
  };
  await restart();
  await put(store, A, 1, { keep: 3 });
  const moved = await put(store, A, 2);
  const claim = { move: true, claim: 'cc'.repeat(16) };
  await get(store, A, claim);
  await restart();
  expect([await get(store, A), await sizes(store, A)]).toEqual(['empty', [1]]);
  expect([await open(store, A, claim), await begin(store, moved, { resume: true })]).toEqual([
    'consumed',
    'stored',
  ]);

  await store.clear(A);
  now += 3_600_000;
  await restart();
  await restart();
  for (const size of [3, 4]) await put(store, A, size);
  expect(await sizes(store, A)).toEqual([4, 3]);
  await put(store, A, 5, { keep: 1 });
  await get(store, A, { move: true });
  now += 3_600_000;
  await restart();
  await store.close();
  expect(fs.readdirSync(folder)).toEqual([]);
});

test('after a restart, an upload resumes from its last chunk that verifies', async () => {
  const folder = temporaryFolder();
  const clip = sealed(A, 3 * MiB);
  const first = await LocalStore.open(new DiskStorage(folder), storeOptions());
  const upload = await begin(first, clip);
  for (const chunk of [clip.chunks[0], flipped(clip.chunks[1], 500), clip.chunks[2]])
    await upload.append(chunk);
  await upload.close(true);
  await first.close();

  const second = await LocalStore.open(new DiskStorage(folder), storeOptions());
  const resumed = await begin(second, clip, { resume: true });
  expect(resumed.length).toBe(CHUNK_RECORD);
  for (const chunk of clip.chunks.slice(1)) await resumed.append(chunk);
  await resumed.commit({ time: 1 });
  await resumed.close(false);
  await second.close();
  expect(digest(fs.readFileSync(filesIn(folder)[0]).subarray(0, clip.body.length))).toBe(digest(clip.body));
});

test.each(
  ['', 'work'].flatMap((channel) => [
    ['cut short', channel, (bytes) => bytes.subarray(0, 1000)],
    ['emptied', channel, () => ''],
    ['flipped in its body', channel, (bytes) => flipped(bytes, 2000)],
    ['flipped in its record', channel, (bytes) => flipped(bytes, -50)],
  ]),
)('a clip that is %s on channel "%s" is set aside, and the rest is served', async (_, channel, damage) => {
  const dataDir = temporaryFolder();
  const first = await testRelay({ dataDir });
  await first.client().copy('older', { channel, keep: 2 });
  await first.client().copy(noise(5000), { channel });
  await first.stop();
  const file = filesIn(dataDir).find((name) => fs.statSync(name).size > 5000);
  fs.writeFileSync(file, damage(fs.readFileSync(file)));

  const second = await testRelay({ dataDir });
  expect(second.log.map(({ event }) => event)).toEqual(['damaged', 'listening']);
  expect(fs.readdirSync(path.join(dataDir, KEYS.SignPk, 'damaged'))).toEqual([path.basename(file)]);
  expect((await failureOf(second.client().paste({ channel }))).code).toBe('empty');
  expect(text(await second.client().paste({ channel, item: 1 }))).toBe('older');
});

test.each([
  ['a short path', 'data'],
  ['a path too long for a socket', 'd'.repeat(150)],
])('a folder with %s is refused while another relay holds it', async (_, name) => {
  const host = machine({ DataDir: name });
  const first = await host.serve();
  await fails(host.run(['server']), /another relay is using/);
  await first.kill();
  await (await host.serve()).kill('SIGTERM');
  expect(fs.readdirSync(host.path(name)).sort()).toEqual([KEYS.SignPk, 'format']);
});

test('a folder of a newer format is refused, and left alone', async () => {
  const host = machine({ DataDir: 'data' });
  fs.mkdirSync(host.path('data'));
  fs.writeFileSync(host.path('data/format'), 'pk store 3\n');
  await fails(host.run(['server']), /format 3, of a newer pk/);
  expect(fs.readdirSync(host.path('data'))).toEqual(['format']);
  await fails(
    host.run(['server', '-datadir', 'data/format/below']),
    /cannot use the data folder .*not a folder/,
  );
});

test('an expired clip is deleted from the disk, with nobody asking', async () => {
  const dataDir = temporaryFolder();
  const client = (await testRelay({ dataDir })).client();
  await client.copy(noise(5000), { ttl: 0.2 });
  await expect
    .poll(() => fs.readdirSync(path.join(dataDir, KEYS.SignPk)).filter((name) => name.endsWith('.clip')))
    .toEqual([]);
  expect((await failureOf(client.paste())).code).toBe('expired');
});

test('no content, name or secret key is on the wire, in the store or in the log', async () => {
  const dataDir = temporaryFolder();
  const relay = await testRelay({ dataDir, maxClipBytes: 5000 });
  const tap = await middlebox(relay.address);
  const client = relay.client({ connect: tap.address, deviceName: 'hidden-device' });
  for (const channel of ['', 'hidden-channel']) {
    await client.copy('hidden-content', { channel, name: 'hidden-file', keep: 2 });
    await Promise.all([
      client.paste({ channel }),
      client.history({ channel, search: 'hidden' }),
      client.list(),
    ]);
    await Promise.all([
      client.pull({ channel, cid: 'hidden-cid' }),
      client.push('hidden-stream', { channel, cid: 'hidden-cid', wait: true }),
    ]);
    await failureOf(client.copy('hidden-'.repeat(1000), { channel }));
  }
  await relay.stop();

  const files = filesIn(dataDir);
  const places = {
    wire: Buffer.concat([...tap.seen.client, ...tap.seen.relay]),
    store: Buffer.concat([Buffer.from(files.join()), ...files.map((file) => fs.readFileSync(file))]),
    log: Buffer.from(JSON.stringify(relay.log)),
  };
  const secrets = [
    Buffer.from('hidden'),
    ...[KEYS.Psk, KEYS.SignSk, KEYS.EncryptSk].map((key) => Buffer.from(key, 'hex')),
  ];
  const spellings = secrets.flatMap((secret) => [
    secret,
    secret.toString('hex'),
    secret.toString('base64').slice(0, 8),
  ]);
  for (const [place, bytes] of Object.entries(places)) {
    expect(bytes.length, place).toBeGreaterThan(200);
    expect(
      spellings.filter((spelling) => bytes.includes(spelling)),
      place,
    ).toEqual([]);
  }
  for (const file of files) expect(fs.statSync(file).mode & 0o077).toBe(0);
});

test('a record comes back as it was written, and any damage to it is noticed', () => {
  const record = fc.record({
    length: fc.nat(),
    time: fc.maxSafeNat(),
    storedAt: fc.maxSafeNat(),
    once: fc.boolean(),
    head: fc.uint8Array({ minLength: 74, maxLength: 74 }),
  });
  fc.assert(
    fc.property(record, fc.nat(), fc.uint8Array(), (written, at, junk) => {
      const trailer = encodeTrailer(A, written);
      const size = written.length + trailer.length;
      expect(decodeTrailer(Buffer.concat([junk, trailer]), size, A)).toEqual(written);
      const damaged = [
        [Buffer.concat([noise(300), flipped(trailer, at)]), size, A],
        [trailer, size + 1, A],
        [trailer, size, ''],
        [junk, size, A],
      ];
      for (const [tail, fileSize, channel] of damaged)
        expect(decodeTrailer(tail, fileSize, channel)).toBeUndefined();
    }),
  );
});

test('a file name comes back as it was written, and foreign names are not the store’s', () => {
  const place = fc.record({
    channel: fc.constantFrom('', A),
    sequence: fc.integer({ min: 1, max: 1e14 }),
    keep: fc.integer({ min: 1, max: 1000 }),
  });
  fc.assert(
    fc.property(place, fc.string(), (written, foreign) => {
      const tombstone = {
        ...written,
        reason: 'empty',
        taken: { upload: 'ab'.repeat(16), claim: 'cd'.repeat(16) },
      };
      expect([parseName(clipName(written)).place, parseName(tombstoneName(tombstone)).tombstone]).toEqual([
        written,
        tombstone,
      ]);
      expect(parseName(`${clipName(written)}.${foreign}`)).toBeUndefined();
    }),
  );
});
