// What a PNG shows, whichever way it is encoded. A clipboard manager may put back the same picture in other bytes.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as Library from 'pngjs';

/** A little over an 8K screen. */
export const MAX_PIXELS = 36_000_000;
/** The library makes an object of each row. */
const MAX_SIDE = 65_535;
const HEADER_END = 33;

/** The width and height, as they are stored. */
export const shapeOf = (png: Uint8Array): Uint8Array => png.subarray(16, 24);

/** The library has no limit of its own. It obeys the last header, and inflates an interlaced image without a bound. */
function isWithinLimits(png: Buffer): boolean {
  if (png.length < HEADER_END || png.readUInt32BE(8) !== 13) return false;
  for (let offset = HEADER_END; offset + 8 <= png.length; offset += 12 + png.readUInt32BE(offset))
    if (png.toString('latin1', offset + 4, offset + 8) === 'IHDR') return false;
  const [width, height, isInterlaced] = [png.readUInt32BE(16), png.readUInt32BE(20), png[28]];
  return !isInterlaced && Math.max(width, height) <= MAX_SIDE && width * height <= MAX_PIXELS;
}

/** Four bytes for each pixel, RGBA. `undefined` if the image is interlaced, damaged or too large. */
export function pixelsOf(bytes: Uint8Array): Uint8Array | undefined {
  const png = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (!isWithinLimits(png)) return undefined;
  const { PNG } = createRequire(join(import.meta.dirname, 'pixels.js'))('pngjs') as typeof Library;
  let pixels: Buffer;
  try {
    pixels = PNG.sync.read(png).data;
  } catch {
    return undefined;
  }
  // Toolkits drop the colour of what cannot be seen.
  for (let at = 0; at < pixels.length; at += 4) if (pixels[at + 3] === 0) pixels.writeUInt32BE(0, at);
  return pixels;
}
