// The forms that clipboards have for files, HTML and images, and the lines of a plug-in.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nameOf } from '../../client/files/name-bytes.js';
import { readTyped } from '../../desktop/clipboards/typed.js';
import { filesEntry, pathsIn, uriOf } from '../../desktop/entries/entry.js';
import { decodeHtml, textsIn, withCharset } from '../../desktop/entries/html.js';
import { answersIn } from '../../desktop/rules/plugin.js';
import {
  filesBlock,
  htmlBlock,
  htmlInBlock,
  IMAGE_FORMATS,
  pathsInBlock,
} from '../../desktop/windows/blocks.js';
import { inPieces, text } from '../support/bytes.js';
import { IMAGES } from '../support/images.js';

const path = fc.uint8Array({ min: 1, minLength: 1 }).map((bytes) => `/${nameOf(Buffer.from(bytes))}`);
const words = fc.string({ unit: 'grapheme', minLength: 1 }).filter((each) => !/\0|^\ufeff/.test(each));
const damaged = (valid) =>
  fc
    .tuple(valid, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), fc.nat())
    .map(([bytes, edits, cut]) => {
      const copy = Buffer.from(bytes);
      for (const [at, value] of edits) copy[at % copy.length] = value;
      return copy.subarray(0, cut % (2 * copy.length));
    });

test('any paths survive a list of addresses, and their text has no control character', () => {
  fc.assert(
    fc.property(fc.array(path, { minLength: 1 }), fc.constantFrom('\n', '\r\n'), (paths, end) => {
      expect(pathsIn(Buffer.from(['cut', '# a comment', ...paths.map(uriOf), ''].join(end)), 'here')).toEqual(
        paths,
      );
      expect(
        text(filesEntry(paths).bytes)
          .split('\n')
          .filter((line) => !/\p{Cc}/u.test(line)),
      ).toHaveLength(paths.length);
    }),
  );
});

test.each([
  ['file:/a%20b\0', ['/a b']],
  ['file://here/é\r\nFILE://localhost/%', ['/é', '/%']],
  ['file://elsewhere/etc/passwd', undefined],
  ['file:///a\nhttps://example.org/', undefined],
  ['file:///a%00b', undefined],
  ['file:relative', undefined],
])('the list %j names %j', (list, paths) => {
  expect(pathsIn(Buffer.from(list), 'here')).toEqual(paths);
});

test('a damaged list gives whole paths or nothing', () => {
  const list = path.map((each) => Buffer.from(`${uriOf(each)}\r\n`));
  fc.assert(
    fc.property(damaged(list), (bytes) =>
      (pathsIn(bytes, 'here') ?? []).every((each) => /^\/[^\0]*$/.test(each)),
    ),
  );
});

test('HTML survives UTF-16, a closing NUL and the blocks of Windows, and names its encoding once', () => {
  fc.assert(
    fc.property(words, (inner) => {
      const html = `<b>${inner}</b>`;
      for (const form of [Buffer.from(`${html}\0`), Buffer.from(`\ufeff${html}`, 'utf16le')])
        expect(text(decodeHtml(form))).toBe(html);
      const block = Buffer.concat([htmlBlock(Buffer.from(html)), Buffer.from('slack')]);
      const [start, end] = ['Start', 'End'].map((side) =>
        Number(new RegExp(`${side}Fragment:(\\d+)`).exec(text(block))[1]),
      );
      expect(text(block.subarray(start, end))).toBe(html);
      expect(text(htmlInBlock(block))).toBe(
        `<html><body><!--StartFragment-->${html}<!--EndFragment--></body></html>`,
      );
      expect(text(withCharset(withCharset(Buffer.from(html)))).match(/charset=utf-8/g)).toHaveLength(1);
    }),
  );
});

test('a block of files gives its paths, and no damaged block gives more than it holds', () => {
  const paths = fc.array(words, { minLength: 1 });
  fc.assert(fc.property(paths, (given) => void expect(pathsInBlock(filesBlock(given))).toEqual(given)));
  const blocks = fc.oneof(
    paths.map(filesBlock),
    words.map((each) => htmlBlock(Buffer.from(each))),
    fc.constantFrom(...Object.values(IMAGES)),
  );
  fc.assert(
    fc.property(damaged(blocks), (block) => {
      const parts = [
        pathsInBlock(block)?.join(''),
        htmlInBlock(block),
        ...Object.values(IMAGE_FORMATS).map(([, trim]) => trim(block)),
      ];
      return parts.every((part) => (part?.length ?? 0) <= 2 * block.length);
    }),
  );
});

test.each(Object.entries(IMAGES))(
  '%s is found in a longer block, and under its own type',
  async (type, image) => {
    expect(IMAGE_FORMATS[type][1](Buffer.concat([image, Buffer.alloc(9)]))).toEqual(image);
    const source = { types: async () => ['TARGETS', type], fetch: async () => image };
    expect(await readTyped(source, 1000)).toMatchObject({ kind: 'image', bytes: image });
  },
);

test('whatever HTML hides is among its texts, and no markup fails the search', () => {
  const html = '<a href="x?a=1&amp;b">s<i>k</i>-1</a><p hidden>&#115;k&#x2d;2</p><img alt=\'sk-3\'>';
  expect([...textsIn(Buffer.from(html))]).toEqual(
    expect.arrayContaining(['x?a=1&b', 'sk-1sk-2', 'sk-2', 'sk-3']),
  );
  const markup = fc.string({
    unit: fc.constantFrom(...`<>="'&#;x9fa `, '&#x', '&#999999', '&amp;', '&name;'),
    size: 'large',
  });
  fc.assert(
    fc.property(markup, (source) =>
      [...textsIn(Buffer.from(source))].every((each) => each.length <= source.length),
    ),
  );
});

test('a plug-in’s answers are the same however they are split, without its events', async () => {
  const answer = fc.record({ success: fc.boolean(), error: words });
  await fc.assert(
    fc.asyncProperty(fc.array(answer), fc.integer({ min: 1, max: 40 }), async (answers, size) => {
      const lines = answers.map((each) => `{"event":"x"}\n\n${JSON.stringify(each)}\r\n`).join('');
      const got = [];
      for await (const each of answersIn(inPieces(Buffer.from(lines), size))) got.push(each);
      expect(got).toEqual(answers);
    }),
  );
});
