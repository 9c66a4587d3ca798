// A clipboard that offers a list of types, as those of X11 and Wayland do: how it is read, and what it is given.
import { hostname } from 'node:os';
import { MiB, utf8 } from '../../crypto/bytes.js';
import type { Entry, Nothing, Reading, ReadOptions, SavedFiles } from '../clipboard.js';
import { entryOf, filesEntry, IMAGE_TYPES, pathsIn, PNG, typeOf, uriOf } from '../entries/entry.js';
import { decodeHtml, withCharset } from '../entries/html.js';

/** KeePassXC and others offer this type beside a password. */
const SECRET_HINT = 'x-kde-passwordManagerHint';
export const PK_MARK = 'application/x-pk-owner';
/** pk, CopyQ and Klipper offer these beside what they put on the clipboard. */
const RESTORER_MARKS = [PK_MARK, 'application/x-copyq-owner', 'application/x-kde-onlyReplaceEmpty'];
export const FILES = 'text/uri-list';
export const GNOME_FILES = 'x-special/gnome-copied-files';
export const HTML = 'text/html';
/** Best first. GTK turns line ends into CRLF for the MIME types. */
export const UTF8_TEXT = ['UTF8_STRING', 'text/plain;charset=utf-8', 'text/plain'];
/** An owner offers these whatever it holds. */
const NO_CONTENT =
  /^(?:TARGETS|TIMESTAMP|MULTIPLE|SAVE_TARGETS|TK_APPLICATION|TK_WINDOW|chromium\/x-(?:internal-)?source-.*)$/;
const MAX_FILE_LIST = 4 * MiB;

/** The content under each type's name. */
export type Targets = Record<string, Uint8Array>;

export interface TypedSource {
  types(): Promise<string[]>;
  /** It is never content of another owner than the one that gave the types. */
  fetch(type: string, maxBytes: number): Promise<Uint8Array | 'too-large' | 'empty'>;
}

export const lines = (bytes: Uint8Array | undefined): string[] =>
  Buffer.from(bytes ?? [])
    .toString()
    .split('\n')
    .filter(Boolean);

async function readEntry(
  source: TypedSource,
  types: string[],
  maxBytes: number,
  withHtml: boolean,
): Promise<Entry | Nothing> {
  const first = (...wanted: string[]): string | undefined => wanted.find((type) => types.includes(type));
  const [text, image, files] = [
    first(...UTF8_TEXT, 'STRING'),
    first(...IMAGE_TYPES),
    first(FILES, GNOME_FILES),
  ];
  if (files && !image) {
    const list = await source.fetch(files, MAX_FILE_LIST);
    if (list === 'too-large') return list;
    const paths = list !== 'empty' && pathsIn(list, hostname());
    if (paths) return filesEntry(paths);
  }
  // A spreadsheet's cells are text with a picture beside it. An image file's text is only its path.
  const type = image && (!text || files) ? image : text;
  if (!type) return types.every((each) => NO_CONTENT.test(each)) ? 'cleared' : 'other-type';
  const bytes = await source.fetch(type, maxBytes);
  if (typeof bytes === 'string') return bytes;
  // A browser's extension cannot copy nothing, and so clears with a NUL.
  if (bytes.length === 0 || (bytes.length === 1 && bytes[0] === 0)) return 'cleared';
  // By X11's conventions STRING is Latin-1, though many programs put UTF-8 there.
  const fromLatin1 =
    type === 'STRING' ? entryOf(Buffer.from(Buffer.from(bytes).toString('latin1'))) : undefined;
  const entry = entryOf(bytes) ?? fromLatin1;
  if (entry?.kind !== 'text' || !withHtml || !types.includes(HTML)) return entry ?? 'other-type';
  // The text is in hand, whatever becomes of its owner.
  const html = await source.fetch(HTML, maxBytes - bytes.length).catch(() => 'empty' as const);
  return typeof html === 'string' ? entry : { ...entry, html: decodeHtml(html) };
}

/** A desktop that keeps a copy keeps its text, or else its PNG. */
async function otherFormsOf(
  entry: Entry,
  source: TypedSource,
  types: string[],
  maxBytes: number,
): Promise<Entry[]> {
  if (entry.kind === 'text') return [];
  const isOtherImage = entry.kind === 'image' && typeOf(entry.bytes) !== PNG;
  const type = [...UTF8_TEXT, ...(isOtherImage ? [PNG] : [])].find((each) => types.includes(each));
  const bytes = type && (await source.fetch(type, maxBytes).catch(() => undefined));
  const form = typeof bytes === 'object' && entryOf(bytes);
  return form ? [form] : [];
}

export async function readTyped(
  source: TypedSource,
  maxBytes: number,
  { evenSecret, onSecret, withHtml = false }: ReadOptions = {},
): Promise<Reading | Nothing> {
  const types = await source.types();
  if (types.length === 0) return 'empty';
  if (!evenSecret && types.includes(SECRET_HINT)) {
    const secret = onSecret && (await readEntry(source, types, maxBytes, false).catch(() => undefined));
    if (typeof secret === 'object')
      onSecret?.([secret, ...(await otherFormsOf(secret, source, types, maxBytes))]);
    return 'secret';
  }
  const found = await readEntry(source, types, maxBytes, withHtml);
  if (typeof found === 'string') return found;
  return {
    ...found,
    isRestored: RESTORER_MARKS.some((mark) => types.includes(mark)),
    typeCount: types.filter((type) => type.includes('/')).length,
    otherForms: onSecret && (await otherFormsOf(found, source, types, maxBytes)),
  };
}

function textTargets(bytes: Uint8Array): Targets {
  const text = Buffer.from(bytes).toString();
  const targets = Object.fromEntries([...UTF8_TEXT, 'TEXT'].map((type) => [type, bytes]));
  // STRING is Latin-1, which cannot hold every text.
  if (/[\u0100-\uffff]/.test(text)) return targets;
  return { ...targets, STRING: text.length === bytes.length ? bytes : Buffer.from(text, 'latin1') };
}

/** Every type in which pk offers `content`, with pk's mark. */
export function targetsOf(content: Entry | SavedFiles): Targets {
  const mark = { [PK_MARK]: utf8('1') };
  if ('kind' in content) {
    const { kind, bytes, html } = content;
    if (kind === 'image') return { [typeOf(bytes)]: bytes, ...mark };
    return { ...(html && { [HTML]: withCharset(html) }), ...textTargets(bytes), ...mark };
  }
  const { paths, image } = content;
  const uris = paths.map(uriOf);
  return {
    ...(image && { [typeOf(image)]: image }),
    [FILES]: utf8(`${uris.join('\r\n')}\r\n`),
    [GNOME_FILES]: utf8(['copy', ...uris].join('\n')),
    ...textTargets(filesEntry(paths).bytes),
    ...mark,
  };
}
