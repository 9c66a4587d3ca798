import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadBulkBlake2b } from '../../crypto/blake2b-bulk.js';
import { PkError } from '../../protocol/errors.js';
import { StreamScanner } from '../../protocol/piknik/stream.js';
import { PiknikStream, piknikStreamHeader } from '../../protocol/sealing/piknik-stream.js';
import { clientContext } from '../../src/config/client.js';
import { collect, failureOf, flipped, hex, inPieces, noise, readerOf, text } from '../support/bytes.js';
import { keys, middlebox, testRelay, unmarked } from '../support/relay.js';

const keyring = clientContext(keys).identity.keys;
const createHash = await loadBulkBlake2b();
const NOW = 1_800_000_000_000;
const split = fc.integer({ min: 1, max: 400 });

function seal(content, size, { time = NOW, cid = '' } = {}) {
  const header = piknikStreamHeader(keyring, time, noise(16));
  return collect(
    new PiknikStream(keyring, header, Buffer.from(cid), createHash).seal(
      keyring.signer,
      inPieces(content, size),
    ).pieces,
  );
}

async function open(stream, size = Infinity, output = []) {
  const reader = readerOf(stream, size);
  const opened = new PiknikStream(keyring, await reader.own(32), new Uint8Array(), createHash).open(reader, {
    now: NOW,
    ttl: 60_000,
  });
  for await (const piece of opened.pieces) output.push(Buffer.from(piece));
  return Buffer.concat(output);
}

test('a reader gives the same fields however its source is split', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.nat(300)), split, async (lengths, size) => {
      const fields = lengths.map((length, i) => noise(length, i));
      const reader = readerOf(Buffer.concat(fields), size);
      for (const field of fields) expect(hex(await reader.exactly(field.length))).toBe(hex(field));
      expect(await reader.atEnd()).toBe(true);
      await expect(reader.exactly(1)).rejects.toThrow('the input ended');
    }),
  );
});

test('a stream opens, and the scanner finds its end, however it is split', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(1000), split, split, async (length, chunk, size) => {
      const stream = await seal(noise(length), chunk);
      expect(hex(await open(stream, size))).toBe(hex(noise(length)));
      const scanner = new StreamScanner();
      let scanned = 0;
      for await (const piece of inPieces(Buffer.concat([stream, noise(50)]), size))
        scanned += scanner.scan(piece).length;
      expect([scanner.ended, scanned, scanner.sealedBytes]).toEqual([
        true,
        stream.length,
        length + 16 * Math.ceil(length / chunk),
      ]);
    }),
  );
});

test('a stream that is altered or cut anywhere fails, having given only true content', async () => {
  const stream = await seal(noise(100), 30);
  for (let at = 0; at < stream.length; at++) {
    for (const damaged of [flipped(stream, at), stream.subarray(0, at)]) {
      const output = [];
      expect(await failureOf(open(damaged, Infinity, output))).toBeInstanceOf(PkError);
      expect(hex(noise(100)).startsWith(hex(Buffer.concat(output)))).toBe(true);
    }
  }
});

test('the scanner refuses a chunk over 64 KiB by its length alone', () => {
  expect(() => new StreamScanner().scan(Buffer.concat([noise(32), Buffer.from([1, 0, 1, 0])]))).toThrow(
    '64 KiB',
  );
});

test.each([
  ['older than TTL', { time: NOW - 61_000 }, 'expired'],
  ['over an hour ahead', { time: NOW + 3_601_000 }, 'clock'],
  ['under another content id', { cid: 'other' }, 'wrong-key'],
])('a puller refuses a stream %s', async (_, options, code) => {
  expect((await failureOf(open(await seal(noise(9), 9, options)))).code).toBe(code);
});

test('however a piknik relay’s answer is overwritten, a paste gives the clip or a typed error', async () => {
  const relay = await testRelay(unmarked);
  await relay.client().copy('the clip');
  let damage;
  const { address } = await middlebox(relay.address, (piece, { from, offset }) =>
    from === 'relay' ? piece.map((byte, index) => damage.junk[offset + index - damage.at] ?? byte) : piece,
  );
  const client = relay.client({ connect: address });
  await fc.assert(
    fc.asyncProperty(fc.nat(220), fc.uint8Array(), async (at, junk) => {
      damage = { at, junk };
      const outcome = await client.paste().then(text, (error) => error);
      return outcome === 'the clip' || (outcome instanceof PkError && outcome.code !== 'internal');
    }),
  );
});

test('a stream that is overwritten anywhere is a typed error', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(1000), split, fc.nat(), async (length, chunk, at) => {
      expect(await failureOf(open(flipped(await seal(noise(length), chunk), at)))).toBeInstanceOf(PkError);
    }),
  );
});
