import fs from 'node:fs';
import { deflateRawSync, gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { copy } from '../../client/clips/copy.js';
import { paste as pasteInto } from '../../client/clips/paste.js';
import { packBlocks, unpackBlocks } from '../../client/compression/blocks.js';
import { resumeBlocks } from '../../client/compression/clips.js';
import { expand, webZlib } from '../../client/compression/zlib.js';
import { destinationAt } from '../../client/files/destination.js';
import { nodeZlib } from '../../client/node/zlib.js';
import { Scratch, u32 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { chunkedHeader } from '../../protocol/extended/chunks.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { clientContext } from '../../src/config/client.js';
import { receive } from '../../src/index.js';
import { collect, digest, event, failureOf, inPieces, MiB, noise, readerOf, text } from '../support/bytes.js';
import { group, watcher } from '../support/devices.js';
import { filesUnder } from '../support/links.js';
import { prose } from '../support/prose.js';
import { keys, middlebox, testRelay, unmarked } from '../support/relay.js';

const MIXED = Buffer.concat([prose(2 * MiB + 5), noise(2 * MiB), prose(MiB, 1)]);
const block = (size, bytes) => Buffer.concat([u32(size), u32(bytes.length), bytes]);
const still = () => 0;

describe.each([
  ["Node's", nodeZlib, webZlib],
  ["the web's", webZlib, nodeZlib],
])('%s zlib', (_, zlib, other) => {
  const unpack = (packed, size?, split = Infinity) =>
    collect(unpackBlocks(zlib, readerOf(packed, split), { size }));

  test('unpacks what the other packs, however it is split', async () => {
    const part = fc.oneof(
      fc.uint8Array({ maxLength: 300 }),
      fc.nat(5000).map((length) => prose(length)),
    );
    await fc.assert(
      fc.asyncProperty(
        fc.array(part, { maxLength: 4 }),
        fc.integer({ min: 50, max: 9000 }),
        async (parts, size) => {
          const content = Buffer.concat(parts);
          const packed = await collect(packBlocks(other, inPieces(content, 10 * size), still));
          expect(digest(await unpack(packed, undefined, size))).toBe(digest(content));
        },
      ),
      { numRuns: 30 },
    );
  });

  test('gives any bytes a typed error, or no more than was stated', async () => {
    const body = fc.oneof(
      fc.uint8Array({ maxLength: 40 }),
      fc.nat(200).map((length) => deflateRawSync(prose(length))),
    );
    await fc.assert(
      fc.asyncProperty(fc.nat(200), body, fc.uint8Array({ maxLength: 9 }), async (size, bytes, rest) => {
        const result = await unpack(Buffer.concat([block(size, bytes), rest]), size).catch((error) => error);
        expect(result instanceof PkError || result.length === size).toBe(true);
      }),
    );
  });

  test.each([
    ['expands past its length', block(MiB, deflateRawSync(Buffer.alloc(200 * MiB))), undefined],
    ['expands to less', block(1000, deflateRawSync(Buffer.alloc(999))), undefined],
    ['is over a MiB', block(MiB + 1, deflateRawSync(Buffer.alloc(MiB + 1))), undefined],
    ["is past the clip's size", Buffer.concat([block(3, noise(3)), block(3, noise(3))]), 3],
    ["falls short of the clip's size", block(MiB, noise(MiB)), MiB + 1],
  ])('refuses a block that %s', async (_, packed, size) => {
    expect((await failureOf(unpack(packed, size))).code).toBe('unverified');
  });

  test('lets go of its input when that is no gzip', async () => {
    const released = event();
    const input = (async function* () {
      try {
        yield* inPieces(noise(MiB), 4096);
      } finally {
        released.resolve('released');
      }
    })();
    expect([(await failureOf(collect(expand(zlib, 'gunzip', input, MiB)))).code, await released]).toEqual([
      'unverified',
      'released',
    ]);
  });

  test('stops a gzip at the signed size, without reading on', async () => {
    const bomb = Buffer.concat(Array(400).fill(gzipSync(Buffer.alloc(4 * MiB))));
    let read = 0;
    const input = (async function* () {
      for await (const piece of inPieces(bomb, 4096)) yield ((read += piece.length), piece);
    })();
    expect((await failureOf(collect(expand(zlib, 'gunzip', input, MiB)))).code).toBe('unverified');
    expect(read).toBeLessThan(bomb.length / 10);
  });
});

test('it stops compressing for a link that is faster, and starts again when that slows down', async () => {
  let now = 0;
  const timed = (mode, input) => ((now += 5), nodeZlib(mode, input));
  const half = Buffer.concat([noise(MiB / 2), Buffer.alloc(MiB / 2)]);
  const content = (async function* () {
    for (let index = 0; index < 40; index++) yield half;
  })();
  let marks = '';
  for await (const piece of packBlocks(timed, content, () => now)) {
    marks += piece.length < MiB ? 'z' : '-';
    now += marks.length > 25 ? 160 : 1;
  }
  expect(marks).toMatch(/^z{16}-{9,12}z+$/);
});

describe.each(['', 'work'])('a compressed clip on channel "%s"', (channel) => {
  test('is small on the relay, and is its own self to every reader', async () => {
    const relay = await testRelay();
    const client = relay.client({ channel });
    const seen = await watcher(client);
    const sizes = await client.copy(MIXED, {
      compress: true,
      name: 'a.txt.gz',
      keep: 3,
      file: { mode: 0o640 },
    });
    expect(sizes.compressedSize).toBeLessThan(3.7 * MiB);
    expect((await relay.status()).bytes).toBeLessThan(3.7 * MiB);
    await client.copy(`${prose(9000)}needle`, { compress: true });

    expect(await client.history({ search: 'NEEDLE' })).toMatchObject([
      { item: 1, size: 9006, type: 'text/plain', preview: text(prose(80)) },
    ]);
    const [info, progress] = [event(), []];
    const pasted = await client.move({
      item: 2,
      onClip: info.resolve,
      onProgress: (each) => progress.push(each),
    });
    expect([digest(pasted), await info]).toMatchObject([
      digest(MIXED),
      { name: 'a.txt.gz', size: MIXED.length, file: { mode: 0o640 } },
    ]);
    expect(progress.at(-1)).toMatchObject({ bytes: MIXED.length, total: MIXED.length });
    await seen.until(`${prose(9000)}needle`);
  });

  test('is left plain if it is noise, or empty', async () => {
    const client = (await testRelay()).client({ channel });
    for (const content of [noise(MiB / 2), ''])
      expect(await client.copy(content, { compress: true })).toEqual({ size: content.length });
  });

  test('whose sender lies about its size is refused, and a watcher goes on', async () => {
    const relay = await testRelay();
    const seen = await watcher(relay.client({ channel }));
    const zlib = async () => (mode, input) =>
      (async function* () {
        await collect(input);
        yield (mode === 'gzip' ? gzipSync : deflateRawSync)(Buffer.alloc(MiB));
      })();
    await copy(
      { ...clientContext({ ...keys, connect: relay.address }), zlib },
      inPieces(prose(60_000), MiB),
      { channel, compress: true },
    );
    expect((await failureOf(relay.client({ channel }).paste())).message).toContain(
      'not of the size that its sender gave',
    );
    await relay.client({ channel }).copy('next');
    await seen.until('next');
    expect([seen.texts, seen.warnings.length]).toEqual([['next'], 1]);
  });
});

test('Compress leaves the default channel alone, and the flag gives piknik gzip there', async () => {
  const client = (await testRelay()).client({ compress: true });
  expect(await client.copy(prose(9000))).toEqual({ size: 9000 });
  expect(await client.copy(prose(9000), { channel: 'work' })).toHaveProperty('compressedSize');
  expect(await client.copy(prose(9000), { channel: 'work', compress: false })).toEqual({ size: 9000 });
  const viaPiknik = (await testRelay(unmarked)).client();
  await viaPiknik.copy('hello', { compress: true });
  expect(text(gunzipSync(await viaPiknik.paste()))).toBe('hello');
});

test("a killed paste of a device's compressed clip goes on from its file, but not from what was altered there", async () => {
  const { desk, laptop, relay } = await group('laptop');
  const content = Buffer.concat([MIXED, noise(6 * MiB), MIXED]);
  await desk.client().copy(content, { channel: 'work', compress: true });
  const paste = (path) =>
    laptop.start(['paste', '-channel', 'work', '-force', '-o', 'out', '-connect', path.address]);
  const partial = () => filesUnder(laptop.home).find((name) => name.endsWith('.partial'));

  for (const isAltered of [false, true]) {
    const doomed = paste(
      await middlebox(relay.address, (piece, { offset }) => (offset > 11.5 * MiB ? undefined : piece)),
    );
    await expect.poll(() => fs.statSync(partial()).size).toBeGreaterThanOrEqual(11 * MiB);
    await doomed.kill('SIGTERM');
    if (isAltered)
      fs.writeFileSync(partial(), Buffer.from(fs.readFileSync(partial())).fill(0, MiB + 7, MiB + 9));
    const resumed = [];
    const destination = await destinationAt(laptop.path('out'), { force: true, warn() {} });
    await pasteInto(
      laptop.context(),
      destination.open,
      { channel: 'work', onResume: (bytes) => resumed.push(bytes) },
      false,
    );
    await destination.close(false);
    expect(digest(fs.readFileSync(laptop.path('out')))).toBe(digest(content));
    expect(isAltered ? resumed : resumed.map((bytes) => bytes >= 11 * MiB)).toEqual([isAltered ? MiB : true]);
  }
});

test('a link is compressed, through cuts too', async () => {
  const relay = await testRelay();
  const path = await middlebox(relay.address, (piece, { offset, cut }) =>
    offset > 2.5 * MiB ? cut() : piece,
  );
  const { link } = await relay.client({ connect: path.address }).send(MIXED, { compress: true });
  expect((await relay.status()).bytes).toBeLessThan(3.7 * MiB);
  expect(digest(await receive(link))).toBe(digest(MIXED));
});

test("blocks that were forged in the chunk where a paste goes on do not pass for the device's", async () => {
  const context = clientContext(keys);
  const header = chunkedHeader('clip', context.identity.keys.keyId, 'ab'.repeat(32), noise(32));
  async function sealed(seed) {
    const blocks = [block(MiB, deflateRawSync(Buffer.alloc(MiB, seed))), block(MiB, noise(MiB))];
    const [chunked, packed] = [new ChunkedContent(context.identity.keys, header), Buffer.concat(blocks)];
    const records = [0, 1].map((index) =>
      Buffer.from(
        chunked.sealChunk(
          context.identity.keys.signer,
          packed.subarray(index * MiB, (index + 1) * MiB),
          index === 1,
          new Scratch(),
        ),
      ),
    );
    return { body: Buffer.concat(records), expectedDigest: chunked.digest.value };
  }
  const [genuine, forged, held] = [await sealed(1), await sealed(2), {}];
  const checkpoints = {
    note: (_, note) => (held.note ??= note),
    recover: async (isHeld) => Number(Boolean(held.note) && isHeld(0, Buffer.alloc(MiB, 2), held.note)),
  };
  const paste = async ({ body }) => {
    const chunked = Object.assign(new ChunkedContent(context.identity.keys, header), {
      expectedDigest: genuine.expectedDigest,
    });
    return collect(
      await resumeBlocks(context, chunked, { checkpoints, size: 2 * MiB }, () => readerOf(body)),
    );
  };
  await failureOf(paste(forged));
  expect((await failureOf(paste(genuine))).message).toContain('is not of this clip');
});
