// Tells a copy from an echo: a change of the clipboard that only repeats what it held.
import { createHash } from 'node:crypto';
import { MINUTE, SECOND } from '../../protocol/units.js';
import { RESTORE_TIME, type Entry, type Reading } from '../clipboard.js';
import { pixelsOf, shapeOf } from '../entries/pixels.js';

/** For content that was sent from here and has come back. Slow managers would otherwise pass it round for ever. */
const RETURN_TIME = MINUTE;
/** How long `pk paste -clipboard` may take to write what it has announced. */
const PASTE_TIME = 30 * SECOND;
const MAX_BARRED = 64;

/** The same for a text with either line end, and for a picture in any encoding. */
export function fingerprint({ kind, bytes }: Entry): string {
  const hash = createHash('sha256');
  if (kind !== 'image') hash.update(Buffer.from(bytes).toString().replaceAll('\r\n', '\n'));
  else hash.update(shapeOf(bytes)).update(pixelsOf(bytes) ?? bytes);
  return hash.digest('hex');
}

/** Some managers trim a text. */
const loosePrint = (entry: Entry): string =>
  fingerprint(
    entry.kind === 'image'
      ? entry
      : { kind: 'text', bytes: Buffer.from(Buffer.from(entry.bytes).toString().trim()) },
  );

export const allForms = (reading: Reading): Entry[] => [reading, ...(reading.otherForms ?? [])];

function isSame(one: Entry, other: Entry): boolean {
  if (one.kind !== other.kind) return false;
  if (Buffer.compare(one.bytes, other.bytes) === 0) return true;
  if (one.kind === 'image' && Buffer.compare(shapeOf(one.bytes), shapeOf(other.bytes)) !== 0) return false;
  return fingerprint(one) === fingerprint(other);
}

/** Other content is always a copy. The same content is a copy too, unless something shows that nobody made it. */
export class EchoFilter {
  /** The forms of the last thing that was read or written. */
  #known: Entry[] = [];
  /** How many types that was read in. The same content in fewer has been offered again by somebody else. */
  #typeCount = 0;
  /** Hashes of secrets, and of what else must never leave, since the last ordinary copy. */
  #barred: string[] = [];
  #wasCopiedHere = false;
  #isWriteUnread = false;
  #quietUntil = -Infinity;
  #paste: { fingerprint: string; until: number } | undefined;

  /** The clipboard held this at the start. */
  found(entry: Reading): void {
    this.#known = allForms(entry);
    this.#typeCount = entry.typeCount ?? 0;
  }

  /** The clipboard was just given these forms of one thing. */
  wrote(forms: Entry[], now: number): void {
    this.#wasCopiedHere &&= forms[0] !== undefined && this.#knows(forms[0]);
    this.#known = forms;
    this.#typeCount = 0;
    this.#isWriteUnread = true;
    this.#quietUntil = now + (this.#wasCopiedHere ? RETURN_TIME : RESTORE_TIME);
  }

  /** Something was copied that is not read, such as a secret. */
  covered(): void {
    this.#isWriteUnread = false;
    this.#typeCount = 0;
    this.#quietUntil = -Infinity;
  }

  /** These stay here whoever offers them next, until something else is copied. */
  bar(forms: Entry[]): void {
    this.#barred = [...this.#barred, ...forms.map(loosePrint)].slice(-MAX_BARRED);
  }

  /** The copy that was made at `time` is not sent, so a program that announces it twice must not get it sent. */
  withheld(time: number): void {
    this.#quietUntil = time + RESTORE_TIME;
  }

  /** `pk paste -clipboard` is about to write this. */
  expectPaste(print: string, now: number): void {
    this.#paste = { fingerprint: print, until: now + PASTE_TIME };
  }

  /** What it was that changed the clipboard to `entry` at `time`. */
  classify(entry: Reading, time: number): 'copy' | 'paste' | 'echo' | 'barred' {
    const isPaste = this.#paste && time < this.#paste.until && this.#paste.fingerprint === fingerprint(entry);
    const isPoorer = (entry.typeCount ?? Infinity) < this.#typeCount;
    const isSuspect = this.#isWriteUnread || entry.isRestored || isPoorer || time < this.#quietUntil;
    this.#isWriteUnread = false;
    if (!isPaste && isSuspect && this.#knows(entry)) return 'echo';
    if (!isPaste && this.#barred.length > 0 && this.#barred.includes(loosePrint(entry)))
      return entry.isRestored ? 'echo' : 'barred';
    // People select between a password's copy and its paste.
    if (!entry.isSelection) this.#barred = [];
    this.found(entry);
    this.#wasCopiedHere = !isPaste;
    this.#quietUntil = isPaste ? time + RESTORE_TIME : -Infinity;
    if (isPaste) this.#paste = undefined;
    return isPaste ? 'paste' : 'copy';
  }

  #knows(entry: Entry): boolean {
    return this.#known.some((form) => isSame(form, entry));
  }
}
