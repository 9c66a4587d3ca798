import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fingerprint } from '../../desktop/agent/echo.js';
import { textEntry } from '../../desktop/entries/entry.js';
import { pixelsOf } from '../../desktop/entries/pixels.js';
import { isReceivedPath } from '../../desktop/entries/received.js';
import { picture } from '../support/picture.js';
import { png } from '../support/png.js';

const printOf = (bytes) => fingerprint({ kind: 'image', bytes });

test('a picture is the same in every colour type and depth, and one pixel makes it another', () => {
  const bit = (x, y) => (x * y + x) % 2;
  const forms = [
    picture(11, 3, (x, y) => Array(3).fill(255 * bit(x, y))),
    picture(11, 3, (x, y) => [...Array(3).fill(255 * bit(x, y)), 255], { colour: 6 }),
    picture(11, 3, (x, y) => [bit(x, y)], { colour: 0, depth: 1 }),
    picture(11, 3, (x, y) => [65535 * bit(x, y), 65535], { colour: 4, depth: 16 }),
    picture(11, 3, (x, y) => [1 - bit(x, y)], {
      colour: 3,
      depth: 4,
      chunks: { PLTE: [255, 255, 255, 0, 0, 0] },
    }),
  ];
  expect(new Set(forms.map(printOf)).size).toBe(1);
  const other = picture(11, 3, (x, y) => [x + y === 12 ? 1 : bit(x, y)], { colour: 0, depth: 1 });
  expect(printOf(other)).not.toBe(printOf(forms[0]));
});

test('an image is decoded only within the limits, whichever header states its size', () => {
  const grey = (width, height) => picture(width, height, () => [0], { colour: 0, depth: 1 });
  const small = grey(2, 2);
  expect(pixelsOf(small)).toHaveLength(16);
  const tall = grey(1, 70_000);
  expect(pixelsOf(tall)).toBeUndefined();
  expect(pixelsOf(Buffer.concat([small.subarray(0, 33), tall.subarray(8)]))).toBeUndefined();
});

test('a damaged image still has a fingerprint', () => {
  const image = png(4, 4);
  fc.assert(
    fc.property(fc.nat(image.length - 1), fc.nat(255), fc.nat(image.length), (at, byte, cut) => {
      expect(
        printOf(
          Buffer.from(image)
            .fill(byte, at, at + 1)
            .subarray(cut % 2 ? 0 : -cut),
        ),
      ).toHaveLength(64);
    }),
  );
});

test.each([
  ['/home/me/.cache/pk/received/1790000000000-a1B2c3/a b.png', true],
  ['copy\nfile:///home/me/.cache/pk/received/1790000000000-a1B2c3/a%20b.png', true],
  ['file:///home/me/.cache/pk/received/1790000000000-a1B2c3/a.png\r\n', true],
  ['C:\\Users\\me\\AppData\\Local\\pk\\received\\1790000000000-a1B2c3\\a.png', true],
  ['/home/me/.cache/pk/received', false],
  ['open /home/me/.cache/pk/received/1790000000000-a1B2c3/a.png', false],
])('%j is a path of pk’s own: %s', (words, expected) => {
  expect(isReceivedPath(textEntry(words))).toBe(expected);
});
