// What pk reads from the clipboard of Windows, and the formats in which it writes.
import type { Nothing, Reading, ReadOptions, Written } from '../clipboard.js';
import { entryOf } from '../entry.js';
import { bitmapOf, MAX_BITMAP, pngOf } from './bitmap.js';
import { countFormats, formatNamed, get, has, replaceWith, whileOpen } from './system.js';

export { listen } from './system.js';

const CF_DIB = 8;
const CF_UNICODETEXT = 13;
const CF_HDROP = 15;
const PNG = formatNamed('PNG');
const SECRET_IF_THERE = ['ExcludeClipboardContentFromMonitorProcessing', 'Clipboard Viewer Ignore'];
const SECRET_IF_ZERO = ['CanIncludeInClipboardHistory', 'CanUploadToCloudClipboard'];
/** The type and checksum of a PNG's last chunk. */
const PNG_END = Buffer.from('49454e44ae426082', 'hex');
/** A block may be this much longer than its content. */
const SLACK = 4096;

const isSecret = (): boolean =>
  SECRET_IF_THERE.some((name) => has(formatNamed(name))) ||
  SECRET_IF_ZERO.map((name) => formatNamed(name)).some((mark) => has(mark) && !get(mark, 4).some(Boolean));

/** Returns the decoding, which is left until the clipboard is closed again. */
function fetch(maxBytes: number): Nothing | (() => Buffer | Nothing) {
  if (countFormats() === 0) return 'empty';
  // Beside text, an image is a picture of that text, unless the text is the path of a file.
  if (has(PNG) && (!has(CF_UNICODETEXT) || has(CF_HDROP))) {
    const block = get(PNG, maxBytes + SLACK);
    const end = block.lastIndexOf(PNG_END);
    return () => (end < 0 ? block : block.subarray(0, end + PNG_END.length));
  }
  if (has(CF_UNICODETEXT)) {
    const block = get(CF_UNICODETEXT, 2 * maxBytes + SLACK);
    return () => Buffer.from(block.toString('utf16le').split('\0', 1).join(''));
  }
  if (!has(CF_DIB)) return 'other-type';
  const block = get(CF_DIB, MAX_BITMAP);
  return () => pngOf(block) ?? (block.length === MAX_BITMAP ? 'too-large' : 'other-type');
}

export async function read(maxBytes: number, options: ReadOptions = {}): Promise<Reading | Nothing> {
  const found = await whileOpen(
    () => (!options.evenSecret && isSecret() ? 'secret' : fetch(maxBytes)),
    options.signal,
  );
  const bytes = typeof found === 'string' ? found : found();
  if (typeof bytes === 'string') return bytes;
  if (bytes.length > maxBytes) return 'too-large';
  return bytes.length === 0 ? 'empty' : (entryOf(bytes) ?? 'other-type');
}

const wide = (text: string): Buffer => Buffer.from(`${text}\0`, 'utf16le');

/** A DROPFILES structure: where the list starts, and that it is in UTF-16. */
function fileList(path: string): Buffer {
  const header = Buffer.alloc(20);
  header.writeUInt32LE(header.length, 0);
  header.writeUInt32LE(1, 16);
  return Buffer.concat([header, wide(`${path}\0`)]);
}

export async function write(parts: { text?: string; image?: Uint8Array; path?: string }): Promise<Written> {
  const { text, image, path } = parts;
  const formats = new Map<number, Uint8Array>();
  const bitmap = image && bitmapOf(image);
  if (image) formats.set(PNG, image);
  if (bitmap) formats.set(CF_DIB, bitmap);
  if (path !== undefined) formats.set(CF_HDROP, fileList(path));
  if (text !== undefined) formats.set(CF_UNICODETEXT, wide(text));
  await whileOpen(() => replaceWith(formats));
  return 'written';
}
