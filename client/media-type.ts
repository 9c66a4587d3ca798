// Tells from the start of some content what it is.
import { KiB, toHex } from '../crypto/bytes.js';

/** How much of the start is looked at. */
export const SAMPLE_SIZE = 4 * KiB;
const PLAIN_TEXT = 'text/plain';
const PREVIEW_LENGTH = 80;

export const TAR = 'application/x-tar';

/** A pattern for the content's start in hex, its type, and a file name's ending for it. */
const SIGNATURES: [RegExp, string, string][] = [
  [/^89504e470d0a1a0a/, 'image/png', '.png'],
  [/^ffd8ff/, 'image/jpeg', '.jpg'],
  [/^474946383[79]61/, 'image/gif', '.gif'],
  [/^52494646.{8}57454250/, 'image/webp', '.webp'],
  [/^255044462d/, 'application/pdf', '.pdf'],
  [/^1f8b08/, 'application/gzip', '.gz'],
  [/^504b0304/, 'application/zip', '.zip'],
  [/^.{514}7573746172(?:00|202000)/, TAR, '.tar'],
];

export function extensionOf(type: string | undefined): string {
  return type === PLAIN_TEXT ? '.txt' : (SIGNATURES.find(([, known]) => known === type)?.[2] ?? '.bin');
}

/** `undefined` unless it is UTF-8 without a NUL. A sample may end in the middle of a character. */
export function asText(bytes: Uint8Array, isSample = false): string | undefined {
  try {
    return bytes.includes(0)
      ? undefined
      : new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes, { stream: isSample });
  } catch {
    return undefined;
  }
}

export function sniff(start: Uint8Array): { type: string; preview?: string } {
  const magic = toHex(start.subarray(0, 265));
  const known = SIGNATURES.find(([signature]) => signature.test(magic))?.[1];
  const text = known ? undefined : asText(start.subarray(0, SAMPLE_SIZE), start.length >= SAMPLE_SIZE);
  if (text === undefined) return { type: known ?? 'application/octet-stream' };
  return {
    type: PLAIN_TEXT,
    preview: Array.from(text.slice(0, 2 * PREVIEW_LENGTH))
      .slice(0, PREVIEW_LENGTH)
      .join(''),
  };
}
