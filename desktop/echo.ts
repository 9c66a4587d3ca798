// Tells a new copy from what the clipboard is already known to hold, however the system has rewritten that.
import { toHex } from '../crypto/bytes.js';
import { sha256 } from '../crypto/primitives.js';
import { SECOND } from '../protocol/units.js';
import type { Entry } from './clipboard.js';

/** A system that re-encodes an image does so at once. A person needs longer to copy another of the very same size. */
const REENCODING_TIME = 2 * SECOND;

export const fingerprint = (bytes: Uint8Array): string => toHex(sha256(bytes));

function contentOf({ kind, bytes }: Entry): string {
  return fingerprint(
    kind === 'text' ? Buffer.from(Buffer.from(bytes).toString().replaceAll('\r\n', '\n')) : bytes,
  );
}

/** The width and height, from the PNG's first chunk. */
const shapeOf = ({ kind, bytes }: Entry): string | undefined =>
  kind === 'image' ? toHex(bytes.subarray(16, 24)) : undefined;

export class EchoFilter {
  #known = new Set<string>();
  #written: { shape: string; time: number } | undefined;

  /** The clipboard was just given these forms of one thing. */
  wrote(forms: Entry[], now: number): void {
    this.#known = new Set(forms.map(contentOf));
    const shape = forms.map(shapeOf).find(Boolean);
    this.#written = shape ? { shape, time: now } : undefined;
  }

  /** Whether `entry`, which the clipboard changed to at `time`, is news. Afterwards it is known. */
  isNews(entry: Entry, time: number): boolean {
    const content = contentOf(entry);
    const isReencoded =
      this.#written && this.#written.shape === shapeOf(entry) && time - this.#written.time < REENCODING_TIME;
    if (this.#known.has(content) || isReencoded) {
      this.#known.add(content);
      return false;
    }
    this.#known = new Set([content]);
    this.#written = undefined;
    return true;
  }
}
