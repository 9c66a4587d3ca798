import fc from 'fast-check';
import { unzipSync } from 'fflate';
import { expect, test } from 'vitest';
import { deliver } from '../../client/content.js';
import { MAX_ENTRIES, safeName, ZipPaths } from '../../web/archive/names.js';
import { zipInto } from '../../web/archive/zip.js';
import { failureOf, flipped, inPieces, text } from '../support/bytes.js';
import { tarOf } from '../support/tars.js';

async function zipped(tar, { size = 700, onLeftOut = undefined, onFinish = () => {} } = {}) {
  const pieces = [];
  const sink = {
    write: async (piece) => void pieces.push(Buffer.from(piece)),
    finish: async () => onFinish(),
  };
  await deliver(inPieces(tar, size), zipInto(sink, onLeftOut), undefined);
  return Object.entries(unzipSync(Buffer.concat(pieces))).map(([name, bytes]) => [name, text(bytes)]);
}

test('no content is lost or leaves the folder, whatever the names and however the tar is split', async () => {
  const letter = fc.constantFrom(
    'a',
    'A',
    '.',
    ' ',
    '\\',
    ':',
    'é',
    'e\u0301',
    '\u202e',
    '\n',
    'con',
    '\udce9',
  );
  const name = fc
    .string({ unit: letter, minLength: 1, maxLength: 4 })
    .filter((each) => !/^\.\.?$/.test(each));
  const files = fc.array(
    fc.tuple(
      name.map((each) => `top/${each}`),
      fc.string({ maxLength: 1500, size: 'max' }),
    ),
  );
  await fc.assert(
    fc.asyncProperty(files, fc.integer({ min: 50, max: 3000 }), async (entries, size) => {
      const found = await zipped(tarOf(entries), { size });
      expect(found.map(([, content]) => content)).toEqual(entries.map(([, content]) => content));
      expect(new Set(found.map(([path]) => path.normalize().toLowerCase())).size).toBe(entries.length);
      for (const [path] of found) expect(path).toMatch(/^top\/[^/\\:\p{C}]*[^/\\:\p{C}. ]$/u);
    }),
    { seed: 1, numRuns: 100 },
  );
});

test.each([
  ['a way up', tarOf([['a/../../b', 'x']]), /leads out/],
  ['an absolute name', tarOf([['/etc/b', 'x']]), /leads out/],
  ['no name', tarOf([['.', 'x']]), /no usable name/],
  ['a name without end', tarOf([['a/'.repeat(3000), 'x']]), /no usable name/],
  [
    'a file as a folder',
    tarOf([
      ['a', 'x'],
      ['a/b', 'y'],
    ]),
    /a file and a folder/,
  ],
  ['a link, where nothing may be lost', tarOf([['a', { target: '/' }]]), /a zip would lose/],
  ['a missing end', tarOf([['a', 'x']]).subarray(0, 1024), /cut short/],
  ['a damaged header', flipped(tarOf([['a', 'x']]), 3), /damaged/],
])('an archive with %s is refused, and never finished', async (_, tar, pattern) => {
  let isFinished = false;
  expect((await failureOf(zipped(tar, { onFinish: () => (isFinished = true) }))).message).toMatch(pattern);
  expect(isFinished).toBe(false);
});

test.each([0, 1, 65_534, 65_535, 65_536, 131_070, 131_071])('a file of %i bytes is whole', async (size) => {
  const content = 'abcdefg'.repeat(size).slice(0, size);
  expect(await zipped(tarOf([['f', content]]), { size: 40_000 })).toEqual([['f', content]]);
});

test('links are left out and named, and a folder is listed once', async () => {
  const leftOut = [];
  const tar = tarOf([['./'], ['d/'], ['d/l', { target: '/etc' }], ['d/'], ['d/f', 'x']]);
  expect(await zipped(tar, { onLeftOut: (name) => leftOut.push(name) })).toEqual([
    ['d/', ''],
    ['d/f', 'x'],
  ]);
  expect(leftOut).toEqual(['d/l']);
});

test('entries and their names are limited', () => {
  const many = new ZipPaths();
  for (let index = 0; index < MAX_ENTRIES; index++) many.add(String(index), false);
  expect(() => many.add('more', false)).toThrow(/up to 250000 entries/);
  const long = new ZipPaths();
  expect(() => {
    for (let index = 0; index < 20; index++) long.add(`${index}/${'a/'.repeat(2000)}`, true);
  }).toThrow(/32 MiB of names/);
});

test('a name hides no ending, and is one component', () => {
  expect(['a\u202egpj.exe', '..\\../x', 'nul.txt', '..'].map(safeName)).toEqual([
    'a_gpj.exe',
    '.._.._x',
    '_nul.txt',
    '._',
  ]);
});
