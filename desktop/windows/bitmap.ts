// Between PNG and the device-independent bitmap, which is all that many programs of Windows copy or paste.
import { PNG } from 'pngjs';
import { MAX_PIXELS, pixelsOf, shapeOf } from '../entries/pixels.js';

const HEADER = 40;
const BI_BITFIELDS = 3;
const USUAL_MASKS = Buffer.from('0000ff0000ff0000ff000000', 'hex');
/** The largest image, with the largest header and colour table. */
export const MAX_BITMAP = 4 * MAX_PIXELS + 2048;

/** On white, since programs ignore a bitmap's fourth byte. `undefined` if the PNG cannot be decoded. */
export function bitmapOf(png: Uint8Array): Buffer | undefined {
  const pixels = pixelsOf(png);
  if (!pixels) return undefined;
  const shape = Buffer.from(shapeOf(png));
  const [width, height] = [shape.readUInt32BE(0), shape.readUInt32BE(4)];
  const bitmap = Buffer.alloc(HEADER + pixels.length, 255).fill(0, 0, HEADER);
  [HEADER, width, height, 1 | (32 << 16)].forEach((field, index) => bitmap.writeInt32LE(field, 4 * index));
  for (let row = 0, from = 0; row < height; row++)
    for (let to = HEADER + (height - 1 - row) * width * 4, x = 0; x < width; x++, from += 4, to += 4)
      for (let colour = 0; colour < 3; colour++)
        bitmap[to + 2 - colour] =
          255 - ((255 - (pixels[from + colour] ?? 0)) * (pixels[from + 3] ?? 0)) / 255;
  return bitmap;
}

/** `undefined` unless the bitmap is whole, with 24 or 32 bits for a pixel in the usual order. */
export function pngOf(bitmap: Buffer): Buffer | undefined {
  if (bitmap.length < HEADER) return undefined;
  const [header, width, rows] = [bitmap.readUInt32LE(0), bitmap.readInt32LE(4), bitmap.readInt32LE(8)];
  const [step, compression, height] = [bitmap.readUInt16LE(14) / 8, bitmap.readUInt32LE(16), Math.abs(rows)];
  const hasMasks = compression === BI_BITFIELDS && bitmap.subarray(HEADER, HEADER + 12).equals(USUAL_MASKS);
  if (header < HEADER || (step !== 3 && step !== 4) || (compression !== 0 && !hasMasks)) return undefined;
  const start = Math.max(header, hasMasks ? HEADER + 12 : 0) + 4 * bitmap.readUInt32LE(32);
  const stride = Math.ceil((width * step) / 4) * 4;
  if (width < 1 || height < 1 || width * height > MAX_PIXELS || start + stride * height > bitmap.length)
    return undefined;
  const image = new PNG({ width, height });
  image.data.fill(255);
  for (let row = 0, to = 0; row < height; row++) {
    // A positive height means that the last row comes first.
    let from = start + (rows > 0 ? height - 1 - row : row) * stride;
    for (let x = 0; x < width; x++, from += step, to += 4)
      for (let colour = 0; colour < 3; colour++) image.data[to + colour] = bitmap[from + 2 - colour] ?? 0;
  }
  return PNG.sync.write(image);
}
