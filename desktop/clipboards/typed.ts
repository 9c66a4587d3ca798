// Reading a clipboard that offers a list of types, as those of X11 and Wayland do.
import type { Nothing, Reading } from '../clipboard.js';
import { entryOf, PNG } from '../entry.js';

/** KeePassXC and others offer this type beside a password. */
const SECRET_HINT = 'x-kde-passwordManagerHint';
export const PK_MARK = 'application/x-pk-owner';
/** pk, CopyQ and Klipper offer these beside what they put on the clipboard. */
const RESTORER_MARKS = [PK_MARK, 'application/x-copyq-owner', 'application/x-kde-onlyReplaceEmpty'];
export const FILES = 'text/uri-list';
/** Best first. GTK turns line ends into CRLF for the MIME types. */
export const UTF8_TEXT = ['UTF8_STRING', 'text/plain;charset=utf-8', 'text/plain'];

export interface TypedSource {
  types(): Promise<string[]>;
  /** `undefined` if it is over `maxBytes`. It is never content of another owner than the one that gave the types. */
  fetch(type: string, maxBytes: number): Promise<Uint8Array | undefined>;
}

export const lines = (bytes: Uint8Array | undefined): string[] =>
  Buffer.from(bytes ?? [])
    .toString()
    .split('\n')
    .filter(Boolean);

function choose(types: string[]): string | undefined {
  const text = [...UTF8_TEXT, 'STRING'].find((type) => types.includes(type));
  // A spreadsheet's cells are text with a picture beside it. An image file's text is only its path.
  return types.includes(PNG) && (!text || types.includes(FILES)) ? PNG : text;
}

export async function readTyped(
  source: TypedSource,
  maxBytes: number,
  evenSecret = false,
): Promise<Reading | Nothing> {
  const types = await source.types();
  if (!evenSecret && types.includes(SECRET_HINT)) return 'secret';
  const type = choose(types);
  if (!type) return types.length > 0 ? 'other-type' : 'empty';
  const bytes = await source.fetch(type, maxBytes);
  if (!bytes) return 'too-large';
  if (bytes.length === 0) return 'empty';
  // By X11's conventions STRING is Latin-1, though many programs put UTF-8 there.
  const fromLatin1 =
    type === 'STRING' ? entryOf(Buffer.from(Buffer.from(bytes).toString('latin1'))) : undefined;
  const entry = entryOf(bytes) ?? fromLatin1;
  return entry ? { ...entry, isRestored: RESTORER_MARKS.some((mark) => types.includes(mark)) } : 'other-type';
}
