// Tells a copy from an echo: a change of the clipboard that only repeats what it held.
import { createHash } from 'node:crypto';
import { MINUTE, SECOND } from '../../protocol/units.js';
import { RESTORE_TIME, type Entry, type Reading } from '../clipboard.js';
import { pixelsOf, shapeOf } from '../entries/pixels.js';

/** For content that was sent from here and has come back. Slow managers would otherwise pass it round for ever. */
const RETURN_TIME = MINUTE;
/** How long `pk paste -clipboard` may take to write what it has announced. */
const PASTE_TIME = 30 * SECOND;

/** The same for a text with either line end, and for a picture in any encoding. */
export function fingerprint({ kind, bytes }: Entry): string {
  const hash = createHash('sha256');
  if (kind !== 'image') hash.update(Buffer.from(bytes).toString().replaceAll('\r\n', '\n'));
  else hash.update(shapeOf(bytes)).update(pixelsOf(bytes) ?? bytes);
  return hash.digest('hex');
}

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
  #wasCopiedHere = false;
  #isWriteUnread = false;
  #quietUntil = -Infinity;
  #paste: { fingerprint: string; until: number } | undefined;

  /** The clipboard held this at the start. */
  found(entry: Entry): void {
    this.#known = [entry];
  }

  /** The clipboard was just given these forms of one thing. */
  wrote(forms: Entry[], now: number): void {
    this.#wasCopiedHere &&= forms[0] !== undefined && this.#knows(forms[0]);
    this.#known = forms;
    this.#isWriteUnread = true;
    this.#quietUntil = now + (this.#wasCopiedHere ? RETURN_TIME : RESTORE_TIME);
  }

  /** Something was copied that is not read, such as a secret. */
  covered(): void {
    this.#isWriteUnread = false;
    this.#quietUntil = -Infinity;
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
  classify(entry: Reading, time: number): 'copy' | 'paste' | 'echo' {
    const isPaste = this.#paste && time < this.#paste.until && this.#paste.fingerprint === fingerprint(entry);
    const isSuspect = this.#isWriteUnread || entry.isRestored || time < this.#quietUntil;
    this.#isWriteUnread = false;
    if (!isPaste && isSuspect && this.#knows(entry)) return 'echo';
    this.#known = [entry];
    this.#wasCopiedHere = !isPaste;
    this.#quietUntil = isPaste ? time + RESTORE_TIME : -Infinity;
    if (isPaste) this.#paste = undefined;
    return isPaste ? 'paste' : 'copy';
  }

  #knows(entry: Entry): boolean {
    return this.#known.some((form) => isSame(form, entry));
  }
}
