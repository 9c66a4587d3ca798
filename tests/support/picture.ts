import { crc32, deflateSync } from 'node:zlib';

/** A PNG whose samples `pixel(x, y)` gives. `chunks` are put before the data. */
export function picture(width, height, pixel, { colour = 2, depth = 8, chunks = {} } = {}) {
  const u32 = (value) => Buffer.from(Uint32Array.of(value).buffer).reverse();
  const rows = Array.from({ length: height }, (_, y) => {
    const samples = Array.from({ length: width }, (_, x) => pixel(x, y)).flat();
    const bits = samples.map((sample) => sample.toString(2).padStart(depth, '0')).join('');
    return [0, ...bits.match(/.{1,8}/g).map((byte) => parseInt(byte.padEnd(8, '0'), 2))];
  });
  const all = {
    IHDR: [...u32(width), ...u32(height), depth, colour, 0, 0, 0],
    ...chunks,
    IDAT: deflateSync(Buffer.from(rows.flat())),
    IEND: [],
  };
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    ...Object.entries(all).flatMap(([type, data]) => {
      const body = Buffer.from([...Buffer.from(type), ...data]);
      return [u32(data.length), body, u32(crc32(body))];
    }),
  ]);
}
