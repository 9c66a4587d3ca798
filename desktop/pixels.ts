// What a PNG shows, whichever way it is encoded. A clipboard manager may put back the same picture in other bytes.
import { inflateSync } from 'node:zlib';

/** A little over an 8K screen. */
const MAX_PIXELS = 36_000_000;

/** Samples in a pixel, by colour type: grey, colour, a palette's index, and the first two with alpha. */
const SAMPLES: Partial<Record<number, number>> = { 0: 1, 2: 3, 3: 1, 4: 2, 6: 4 };

/** The width and height, as they are stored. */
export const shapeOf = (png: Uint8Array): Uint8Array => png.subarray(16, 24);

function chunksOf(png: Buffer, type: string): Buffer {
  const found: Buffer[] = [];
  for (let offset = 8; offset + 12 <= png.length; offset += 12 + png.readUInt32BE(offset)) {
    if (png.toString('latin1', offset + 4, offset + 8) === type)
      found.push(png.subarray(offset + 8, offset + 8 + png.readUInt32BE(offset)));
  }
  return Buffer.concat(found);
}

/** Undoes a row's filter in place (PNG, section 9). `step` is the distance to the pixel on the left. */
function unfilter(filter: number | undefined, row: Uint8Array, above: Uint8Array, step: number): void {
  for (let i = 0; filter && i < row.length; i++) {
    const left = i < step ? 0 : (row[i - step] ?? 0);
    const corner = i < step ? 0 : (above[i - step] ?? 0);
    const up = above[i] ?? 0;
    let guess = filter === 1 ? left : filter === 2 ? up : (left + up) >> 1;
    if (filter === 4) {
      const toLeft = Math.abs(up - corner);
      const toUp = Math.abs(left - corner);
      const toCorner = Math.abs(left + up - 2 * corner);
      guess = toLeft <= toUp && toLeft <= toCorner ? left : toUp <= toCorner ? up : corner;
    }
    row[i] = (row[i] ?? 0) + guess;
  }
}

/** Four bytes for each pixel, RGBA. `undefined` if the image is interlaced, damaged or too large. */
export function pixelsOf(bytes: Uint8Array): Uint8Array | undefined {
  const png = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (png.length < 33) return undefined;
  const [width, height] = [png.readUInt32BE(16), png.readUInt32BE(20)];
  const [depth = 0, colour = 0, , , interlace] = png.subarray(24, 29);
  const samples = SAMPLES[colour];
  if (!samples || interlace || ![1, 2, 4, 8, 16].includes(depth) || width * height > MAX_PIXELS)
    return undefined;
  const stride = 1 + Math.ceil((width * samples * depth) / 8);
  let data: Buffer;
  try {
    data = inflateSync(chunksOf(png, 'IDAT'), { maxOutputLength: stride * height });
  } catch {
    return undefined;
  }
  if (data.length !== stride * height) return undefined;

  const [palette, alphas] = [chunksOf(png, 'PLTE'), chunksOf(png, 'tRNS')];
  const pixels = new Uint8Array(4 * width * height);
  const bits = Math.min(depth, 8);
  const most = 2 ** bits - 1;
  let row: Uint8Array = new Uint8Array(stride);
  const sample = (index: number): number =>
    ((row[(index * depth) >> 3] ?? 0) >> (8 - bits - ((index * depth) & 7))) & most;
  for (let y = 0, out = 0; y < height; y++) {
    const above = row;
    row = data.subarray(y * stride + 1, (y + 1) * stride);
    unfilter(data[y * stride], row, above, Math.ceil((samples * depth) / 8));
    for (let at = 0; at < width * samples; at += samples, out += 4) {
      const alpha = colour === 3 ? (alphas[sample(at)] ?? 255) : colour & 4 ? sample(at + samples - 1) : 255;
      pixels[out + 3] = alpha;
      // Toolkits drop the colour of what cannot be seen.
      for (let i = 0; alpha > 0 && i < 3; i++)
        pixels[out + i] =
          colour === 3 ? (palette[3 * sample(at) + i] ?? 0) : (sample(colour & 2 ? at + i : at) * 255) / most;
    }
  }
  return pixels;
}
