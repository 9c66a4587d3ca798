// Archives, compressed content and patterns, each with a little wrong in it.
import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { packBlocks, unpackBlocks } from '../../client/compression/blocks.js';
import { expand, webZlib } from '../../client/compression/zlib.js';
import { sieveFor } from '../../client/files/exclude.js';
import { gunzipInto, holdsTar } from '../../client/files/gunzip.js';
import { bytesOf, nameOf } from '../../client/files/name-bytes.js';
import { unpackInto } from '../../client/files/unpack.js';
import { nodeZlib } from '../../client/node/zlib.js';
import { collect, inPieces, noise, readerOf } from '../support/bytes.js';
import { mutatedBytes, unlessRefused } from '../support/mutations.js';
import { prose } from '../support/prose.js';
import { temporaryFolder } from '../support/sandbox.js';
import { END, hardLink, member, paxHeader } from '../support/tar-formats.js';
import { tarOf } from '../support/tars.js';

const split = fc.integer({ min: 20, max: 3000 });

async function save(saving, bytes, size) {
  const isSaved = await unlessRefused(async () => {
    for await (const piece of inPieces(bytes, size)) await saving.write(piece);
    await saving.finish();
    return true;
  });
  await saving.close();
  return isSaved;
}

/** With a sum that fits again, or the first check would refuse every mutation. */
function summed(header) {
  const block = Buffer.concat([header], 512).fill(' ', 148, 156);
  block.write(`${block.reduce((sum, byte) => sum + byte).toString(8)}\0`, 148);
  return block;
}

const TAR = Buffer.concat([
  tarOf([
    ['a'],
    ['a/file', 'content'],
    [`a/${'long'.repeat(30)}`, 'x'],
    ['a/link', { target: 'file' }],
  ]).subarray(0, -END.length),
  paxHeader({ path: 'a/pax', size: '0', mtime: '1.5' }),
  member({ name: 'short' }),
  hardLink('a/hard', 'a/file', 'gnu'),
  END,
]);

test('an archive with a mutated header is restored inside its target, or leaves nothing', async () => {
  const home = temporaryFolder();
  const starts = Array.from({ length: (TAR.length - END.length) / 512 }, (_, index) => 512 * index);
  const archives = starts.map((start) => {
    const block = TAR.subarray(start, start + 512);
    const isHeader = block.includes('ustar');
    const fields = isHeader
      ? [
          [0, 16],
          [100, 108],
          [124, 136],
          [136, 148],
          [156, 164],
          [257, 265],
          [345, 350],
        ]
      : [[0, 64]];
    return fc.constantFrom(...fields).chain(([from, to]) =>
      mutatedBytes(block.subarray(from, to)).map((field) => {
        const whole = Buffer.from(TAR);
        Buffer.concat([field], to - from).copy(whole, start + from);
        if (isHeader) summed(whole.subarray(start, start + 512)).copy(whole, start);
        return whole;
      }),
    );
  });
  async function restores(bytes, size) {
    const target = fs.mkdtempSync(path.join(home, 'in-'));
    const isSaved = await save(unpackInto(target, { force: true, warn() {} }), bytes, size);
    if (!isSaved) expect(fs.readdirSync(target)).toEqual([]);
    fs.rmSync(target, { recursive: true });
    expect(fs.readdirSync(home)).toEqual([]);
    return isSaved;
  }
  expect(await restores(TAR, 100)).toBe(true);
  await fc.assert(
    fc.asyncProperty(fc.oneof(...archives), split, async (bytes, size) => void (await restores(bytes, size))),
  );
});

test('mutated gzip gives its content or a typed error, as an archive and as a clip', async () => {
  await fc.assert(
    fc.asyncProperty(
      mutatedBytes(gzipSync(TAR)),
      split,
      fc.constantFrom(nodeZlib, webZlib),
      async (bytes, size, zlib) => {
        holdsTar(bytes);
        const pieces = [];
        const sink = {
          write: async (piece) => void pieces.push(Buffer.from(piece)),
          finish() {},
          close() {},
        };
        if (await save(gunzipInto(sink), bytes, size)) expect(Buffer.concat(pieces).equals(TAR)).toBe(true);
        const content = await unlessRefused(() =>
          collect(expand(zlib, 'gunzip', inPieces(bytes, size), TAR.length)),
        );
        expect(content?.equals(TAR)).not.toBe(false);
      },
    ),
  );
});

test('mutated blocks give a typed error, or no more than they state', async () => {
  const content = Buffer.concat([prose(600), noise(40)]);
  const packed = await collect(packBlocks(nodeZlib, inPieces(content, 300), () => 0));
  await fc.assert(
    fc.asyncProperty(
      mutatedBytes(packed),
      split,
      fc.constantFrom(nodeZlib, webZlib),
      async (bytes, size, zlib) => {
        const unpacked = await unlessRefused(() => collect(unpackBlocks(zlib, readerOf(bytes, size))));
        if (!unpacked) return;
        let stated = 0;
        for (let at = 0; at < bytes.length; at += 8 + bytes.readUInt32LE(at + 4))
          stated += bytes.readUInt32LE(at);
        expect(unpacked.length).toBe(stated);
      },
    ),
  );
});

const NAMES = ['a', 'b.log', '[', '\\', ' ', '!', 'é', '...', 'a\nb'];

function keptBy(folder, patterns, gitignore) {
  const top = sieveFor({ patterns, gitignore, warn() {}, onLeftOut() {} })(folder, NAMES);
  return [top.kept, top.below('a')(path.join(folder, 'a'), NAMES).kept];
}

test('any pattern leaves the same out from -exclude as from .gitignore', () => {
  const folder = temporaryFolder();
  fs.mkdirSync(path.join(folder, 'a'));
  const token = fc.constantFrom(...'ab.*?/\\[]!^-#$(){}+|: é', '**', '[:alpha:]', '[:x:]', '[a-z]', '[z-a]');
  const pattern = fc
    .oneof(
      fc.array(token, { maxLength: 12 }).map((tokens) => tokens.join('')),
      mutatedBytes('!/a/**/[a-c]?*.log\\ ').map(nameOf),
    )
    .filter((each) => !/[\r\n]|^\ufeff/.test(each));
  fc.assert(
    fc.property(fc.array(pattern, { maxLength: 3 }), (patterns) => {
      fs.writeFileSync(path.join(folder, '.gitignore'), bytesOf(patterns.join('\n')));
      expect(keptBy(folder, patterns, false)).toEqual(keptBy(folder, [], true));
    }),
  );
});
