import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pixelsOf } from '../../desktop/entries/pixels.js';
import { bitmapOf, pngOf } from '../../desktop/windows/bitmap.js';
import { picture } from '../support/picture.js';

const side = fc.integer({ min: 1, max: 9 });
const image = (width, height) => picture(width, height, (x, y) => [20 * x, 20 * y, 7]);

test('a picture survives as a bitmap, and a cut bitmap is refused', () => {
  const property = fc.property(side, side, fc.nat(), (width, height, cut) => {
    const bitmap = bitmapOf(image(width, height));
    expect(pixelsOf(pngOf(bitmap))).toEqual(pixelsOf(image(width, height)));
    expect(pngOf(bitmap.subarray(0, cut % bitmap.length))).toBeUndefined();
  });
  fc.assert(property, { seed: 1 });
});

test('a damaged header gives a picture or nothing', () => {
  const property = fc.property(fc.nat(39), fc.nat(255), (at, value) => {
    const png = pngOf(bitmapOf(image(4, 4)).fill(value, at, at + 1));
    expect(png === undefined || pixelsOf(png).length <= 64).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('rows of 24 bits are padded, blue comes first, and the last row is on top', () => {
  const header = '28000000 01000000 02000000 0100 1800'.replaceAll(' ', '').padEnd(80, '0');
  const png = pngOf(Buffer.from(`${header}0102030004050600`, 'hex'));
  expect([...pixelsOf(png)]).toEqual([6, 5, 4, 255, 3, 2, 1, 255]);
});
