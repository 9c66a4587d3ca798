// The tray's icon: a white sign on a coloured tile, which shows on light and dark panels. Each look has its own shape too.
import type { Look } from './tray.js';

/** Whether a point, on a grid of 32 by 32, is inside. */
type Shape = (x: number, y: number) => boolean;

const box =
  (left: number, top: number, right: number, bottom: number, radius: number): Shape =>
  (x, y) =>
    Math.hypot(
      Math.max(left + radius - x, x - right + radius, 0),
      Math.max(top + radius - y, y - bottom + radius, 0),
    ) <= radius;

const tile = box(0, 0, 32, 32, 8);
const lock: Shape = (x, y) =>
  box(8, 14, 24, 26, 2.5)(x, y) ||
  (box(10.5, 6, 21.5, 22, 5.5)(x, y) && !box(13.2, 8.7, 18.8, 22, 2.8)(x, y));
const cross: Shape = (x, y) =>
  box(8, 8, 24, 24, 2)(x, y) && Math.min(Math.abs(x - y), Math.abs(x + y - 32)) < 2.6;
const bars: Shape = (x, y) => box(9, 8, 14, 24, 1)(x, y) || box(18, 8, 23, 24, 1)(x, y);

const LOOKS: Record<Look, { colour: number[]; sign: Shape }> = {
  connected: { colour: [0x0f, 0x85, 0x73], sign: lock },
  offline: { colour: [0x77, 0x77, 0x7c], sign: cross },
  paused: { colour: [0xc2, 0x72, 0x00], sign: bars },
};

/** Samples along each side of a pixel. */
const SAMPLES = 3;

/** Rows from the top, with the bytes of each pixel as alpha, red, green and blue. */
export function iconOf(look: Look, size: number): Buffer {
  const { colour, sign } = LOOKS[look];
  const pixels = Buffer.alloc(4 * size * size);
  const share = (shape: Shape, pixel: number): number => {
    const place = (whole: number, sample: number): number => ((whole + (sample + 0.5) / SAMPLES) * 32) / size;
    let inside = 0;
    for (let across = 0; across < SAMPLES; across++)
      for (let down = 0; down < SAMPLES; down++)
        if (shape(place(pixel % size, across), place(Math.floor(pixel / size), down))) inside++;
    return inside / SAMPLES ** 2;
  };
  for (let pixel = 0; pixel < size * size; pixel++) {
    const white = share(sign, pixel);
    pixels.set([255 * share(tile, pixel), ...colour.map((part) => part + (255 - part) * white)], 4 * pixel);
  }
  return pixels;
}
