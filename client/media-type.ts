// Tells from the start of some content what it is.
import { KiB, toHex } from '../crypto/bytes.js';

/** How much of the start is looked at. */
export const SAMPLE_SIZE = 4 * KiB;
export const PLAIN_TEXT = 'text/plain';
const PREVIEW_LENGTH = 80;

const SIGNATURES: [RegExp, string][] = [
  [/^89504e470d0a1a0a/, 'image/png'],
  [/^ffd8ff/, 'image/jpeg'],
  [/^474946383[79]61/, 'image/gif'],
  [/^52494646.{8}57454250/, 'image/webp'],
  [/^255044462d/, 'application/pdf'],
  [/^1f8b08/, 'application/gzip'],
  [/^504b0304/, 'application/zip'],
];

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
  const magic = toHex(start.subarray(0, 12));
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
