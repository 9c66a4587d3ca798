// What pk reads from the clipboard of Windows, and the formats in which it writes.
import { MiB } from '../../crypto/bytes.js';
import type { Entry, Nothing, Reading, ReadOptions, Written } from '../clipboard.js';
import { PK_MARK } from '../clipboards/typed.js';
import { entryOf, filesEntry, typeOf } from '../entries/entry.js';
import { bitmapOf, MAX_BITMAP, pngOf } from './bitmap.js';
import { filesBlock, htmlBlock, htmlInBlock, IMAGE_FORMATS, pathsInBlock, wideBlock } from './blocks.js';
import { countFormats, formatNamed, get, has, ownerProgram, replaceWith, whileOpen } from './system.js';

export { listen } from './system.js';

const CF_DIB = 8;
const CF_UNICODETEXT = 13;
const CF_HDROP = 15;
const OWN = formatNamed(PK_MARK);
const HTML = formatNamed('HTML Format');
/** A BMP file is a bitmap after a heading of this size. */
const BMP_HEADING = 14;
const MAX_FILE_LIST = 4 * MiB;
const SECRET_IF_THERE = ['ExcludeClipboardContentFromMonitorProcessing', 'Clipboard Viewer Ignore'];
const SECRET_IF_ZERO = ['CanIncludeInClipboardHistory', 'CanUploadToCloudClipboard'];
/** A block may be this much longer than its content. */
const SLACK = 4096;

const isSecret = (): boolean =>
  SECRET_IF_THERE.some((name) => has(formatNamed(name))) ||
  (!has(OWN) &&
    SECRET_IF_ZERO.map((name) => formatNamed(name)).some((mark) => has(mark) && !get(mark, 4).some(Boolean)));

function entryWithin(bytes: Uint8Array, maxBytes: number): Entry | Nothing {
  if (bytes.length > maxBytes) return 'too-large';
  return bytes.length === 0 ? 'cleared' : (entryOf(bytes) ?? 'other-type');
}

/** Returns the decoding, which is left until the clipboard is closed again. */
function fetch(maxBytes: number, { evenSecret, withHtml }: ReadOptions): () => Entry | Nothing {
  if (!evenSecret && isSecret()) return () => 'secret';
  // A copy outlives its program here.
  if (countFormats() === 0) return () => 'cleared';
  const image = Object.values(IMAGE_FORMATS).find(([name]) => has(formatNamed(name)));
  // Beside text, an image is a picture of that text, unless the text is the path of a file.
  if (image && (!has(CF_UNICODETEXT) || has(CF_HDROP))) {
    const [name, trim] = image;
    const block = get(formatNamed(name), maxBytes + SLACK);
    return () => (block.length === maxBytes + SLACK ? 'too-large' : entryWithin(trim(block), maxBytes));
  }
  if (has(CF_HDROP)) {
    const paths = pathsInBlock(get(CF_HDROP, MAX_FILE_LIST));
    return () => (paths ? filesEntry(paths) : 'other-type');
  }
  if (has(CF_UNICODETEXT)) {
    const block = get(CF_UNICODETEXT, 2 * maxBytes + SLACK);
    const page = withHtml && has(HTML) ? get(HTML, maxBytes) : undefined;
    return () => {
      const entry = entryWithin(Buffer.from(block.toString('utf16le').split('\0', 1).join('')), maxBytes);
      const html = page && htmlInBlock(page);
      return typeof entry === 'object' && html && entry.bytes.length + html.length <= maxBytes
        ? { ...entry, html }
        : entry;
    };
  }
  if (!has(CF_DIB)) return () => 'other-type';
  const block = get(CF_DIB, MAX_BITMAP);
  return () => {
    const png = pngOf(block);
    return png ? entryWithin(png, maxBytes) : block.length === MAX_BITMAP ? 'too-large' : 'other-type';
  };
}

export async function read(maxBytes: number, options: ReadOptions = {}): Promise<Reading | Nothing> {
  const [program, decode] = await whileOpen(
    () => [ownerProgram(), fetch(maxBytes, options)] as const,
    options.signal,
  );
  const found = decode();
  return typeof found === 'string' ? found : { ...found, apps: program ? [program.toLowerCase()] : [] };
}

export async function write(parts: {
  text?: Uint8Array;
  html?: Uint8Array;
  image?: Uint8Array;
  paths?: string[];
}): Promise<Written> {
  const { text, html, image, paths } = parts;
  const formats = new Map<number, Uint8Array>();
  if (image) {
    const type = typeOf(image);
    const bitmap = type === 'image/bmp' ? image.subarray(BMP_HEADING) : bitmapOf(image);
    formats.set(formatNamed(IMAGE_FORMATS[type]?.[0] ?? type), image);
    if (bitmap) formats.set(CF_DIB, bitmap);
  }
  if (paths) formats.set(CF_HDROP, filesBlock(paths));
  if (html) formats.set(HTML, htmlBlock(html));
  if (text) formats.set(CF_UNICODETEXT, wideBlock(Buffer.from(text).toString()));
  // What came end to end must not go on through Windows' own cloud clipboard.
  if (formats.size > 0)
    formats.set(formatNamed('CanUploadToCloudClipboard'), new Uint8Array(4)).set(OWN, Uint8Array.of(1));
  await whileOpen(() => replaceWith(formats));
  return 'written';
}
