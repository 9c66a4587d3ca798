// The layouts of the clipboard's blocks, other than bitmaps. A block may be longer than what was put in it.
import { decodeHtml } from '../entries/html.js';

export const wideBlock = (text: string): Buffer => Buffer.from(`${text}\0`, 'utf16le');

/** A DROPFILES structure: where the list starts, and that it is in UTF-16. */
export function filesBlock(paths: string[]): Buffer {
  const header = Buffer.alloc(20);
  header.writeUInt32LE(header.length, 0);
  header.writeUInt32LE(1, 16);
  return Buffer.concat([header, wideBlock(`${paths.join('\0')}\0`)]);
}

/** `undefined` if the list is cut short. */
export function pathsInBlock(block: Buffer): string[] | undefined {
  if (block.length < 20) return undefined;
  const list = block.subarray(block.readUInt32LE(0)).toString(block.readUInt32LE(16) ? 'utf16le' : 'latin1');
  const end = list.indexOf('\0\0');
  return end > 0 ? list.slice(0, end).split('\0').filter(Boolean) : undefined;
}

const [BEFORE, AFTER] = ['<html><body><!--StartFragment-->', '<!--EndFragment--></body></html>'];

/** "HTML Format": a heading with offsets in bytes, and a page in UTF-8 around what was copied. */
export function htmlBlock(html: Uint8Array): Buffer {
  const heading = (...offsets: number[]): string =>
    ['StartHTML', 'EndHTML', 'StartFragment', 'EndFragment'].reduce(
      (text, name, index) => `${text}${name}:${String(offsets[index] ?? 0).padStart(10, '0')}\r\n`,
      'Version:0.9\r\n',
    );
  const start = heading().length;
  const end = start + BEFORE.length + html.length;
  const top = heading(start, end + AFTER.length, start + BEFORE.length, end) + BEFORE;
  return Buffer.concat([Buffer.from(top), html, Buffer.from(`${AFTER}\0`)]);
}

/** The whole page, since a fragment of a table needs what is around it. Its heading names the source, and stays here. */
export function htmlInBlock(block: Buffer): Uint8Array | undefined {
  const heading = block.toString('latin1', 0, 512);
  for (const part of ['HTML', 'Fragment']) {
    const [start = NaN, end = NaN] = ['Start', 'End'].map((side) =>
      Number(new RegExp(`^${side}${part}: *(\\d+)`, 'm').exec(heading)?.[1]),
    );
    if (start < end && end <= block.length) return decodeHtml(block.subarray(start, end));
  }
  return undefined;
}

const upTo = (block: Buffer, ending: string): Buffer => {
  const end = block.lastIndexOf(ending, undefined, 'hex');
  return end < 0 ? block : block.subarray(0, end + ending.length / 2);
};

/** For each media type, best first: its format's name, and the image in a block of that. */
export const IMAGE_FORMATS: Record<string, [name: string, trim: (block: Buffer) => Buffer]> = {
  'image/gif': ['GIF', (block) => upTo(block, '003b')],
  'image/png': ['PNG', (block) => upTo(block, '49454e44ae426082')],
  'image/jpeg': ['JFIF', (block) => upTo(block, 'ffd9')],
  'image/webp': [
    'image/webp',
    (block) => block.subarray(0, block.length < 8 ? 0 : block.readUInt32LE(4) + 8),
  ],
  'image/bmp': ['image/bmp', (block) => block.subarray(0, block.length < 6 ? 0 : block.readUInt32LE(2))],
};
