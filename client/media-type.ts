// Tells from the start of some content what it is.
import { KiB, toHex } from '../crypto/bytes.js';

/** How much of the start is looked at. */
export const SAMPLE_SIZE = 4 * KiB;
const PLAIN_TEXT = 'text/plain';
const PREVIEW_LENGTH = 80;

export const TAR = 'application/x-tar';
export const TAR_BLOCK = 512;

/** A pattern for the content's start in hex, its type, and a file name's ending for it. */
const SIGNATURES: [RegExp, string, string][] = [
  [/^89504e470d0a1a0a/, 'image/png', '.png'],
  [/^ffd8ff/, 'image/jpeg', '.jpg'],
  [/^474946383[79]61/, 'image/gif', '.gif'],
  [/^52494646.{8}57454250/, 'image/webp', '.webp'],
  [/^424d.{8}0{8}.{8}(?:0c|28|34|38|40|6c|7c)000000/, 'image/bmp', '.bmp'],
  [/^255044462d/, 'application/pdf', '.pdf'],
  [/^1f8b08/, 'application/gzip', '.gz'],
  [/^425a683[1-9]314159265359/, 'application/x-bzip2', '.bz2'],
  [/^fd377a585a00/, 'application/x-xz', '.xz'],
  [/^28b52ffd/, 'application/zstd', '.zst'],
  [/^1f9d[89]/, 'application/x-compress', '.Z'],
  [/^4c5a495001/, 'application/x-lzip', '.lz'],
  [/^5d0000.{4}f{16}/, 'application/x-lzma', '.lzma'],
  [/^894c5a4f000d0a1a0a/, 'application/x-lzop', '.lzo'],
  [/^504b0304/, 'application/zip', '.zip'],
  [/^.{514}7573746172(?:00|202000)/, TAR, '.tar'],
];

/** The header, any comments, and the first object. */
const PDF_AS_TEXT = /^%PDF-\d\.\d *[\r\n](?:\s|%[^\r\n]*[\r\n])*\d+ \d+ obj\b/;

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

/** Whether it starts with a block whose checksum is right. That is the only mark of a V7 tar, or of a volume's label. */
export function isTarHeader(bytes: Uint8Array): boolean {
  if (bytes.length < TAR_BLOCK) return false;
  const digits = /^ *([0-7]+)(?:[ \0]|$)/.exec(String.fromCharCode(...bytes.subarray(148, 156)))?.[1];
  if (digits === undefined) return false;
  let sum = 0;
  let highBytes = 0;
  for (let index = 0; index < TAR_BLOCK; index++) {
    const byte = index >= 148 && index < 156 ? 0x20 : (bytes[index] ?? 0);
    sum += byte;
    highBytes += byte >> 7;
  }
  // Some old programs summed the bytes as signed.
  return (
    [sum, sum - 256 * highBytes].includes(parseInt(digits, 8)) && bytes.subarray(0, TAR_BLOCK).includes(0)
  );
}

export function sniff(start: Uint8Array): { type: string; preview?: string } {
  const text = asText(start.subarray(0, SAMPLE_SIZE), start.length >= SAMPLE_SIZE);
  // Several signatures are letters, with which a text may start too. Of their formats, only a PDF can be all text.
  if (text === undefined || PDF_AS_TEXT.test(text)) {
    const magic = toHex(start.subarray(0, 265));
    const known = isTarHeader(start) ? TAR : SIGNATURES.find(([signature]) => signature.test(magic))?.[1];
    return { type: known ?? 'application/octet-stream' };
  }
  return {
    type: PLAIN_TEXT,
    preview: Array.from(text.slice(0, 2 * PREVIEW_LENGTH))
      .slice(0, PREVIEW_LENGTH)
      .join(''),
  };
}
