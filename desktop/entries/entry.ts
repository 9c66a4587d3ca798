// The entries of a clipboard, and the forms that systems have for them.
import { bytesOf, nameOf } from '../../client/files/name-bytes.js';
import { asText, sniff } from '../../client/media-type.js';
import type { Entry } from '../clipboard.js';

export const PNG = 'image/png';
/** Best first. Toolkits offer any picture as PNG, JPEG and BMP, but a GIF is the original, and may move. */
export const IMAGE_TYPES = ['image/gif', PNG, 'image/jpeg', 'image/webp', 'image/bmp'];

export const typeOf = (image: Uint8Array): string => sniff(image).type;

/** `undefined` unless it is something that a clipboard can hold. */
export function entryOf(bytes: Uint8Array): Entry | undefined {
  if (IMAGE_TYPES.includes(typeOf(bytes))) return { kind: 'image', bytes };
  return asText(bytes) === undefined ? undefined : { kind: 'text', bytes };
}

export const textEntry = (text: string): Entry => ({ kind: 'text', bytes: Buffer.from(text) });

/** By the path's bytes, which need not be UTF-8. */
export function uriOf(path: string): string {
  const escape = (byte: string): string =>
    `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`;
  return `file://${bytesOf(path)
    .toString('latin1')
    .replace(/[^\w./~-]/g, escape)}`;
}

/** The paths in a list of addresses (RFC 2483). `undefined` unless all are files of this machine. */
export function pathsIn(list: Uint8Array, host: string): string[] | undefined {
  const paths: string[] = [];
  for (const line of Buffer.from(list)
    .toString('latin1')
    .split(/[\r\n\0]+/)) {
    if (/^(?:#|copy$|cut$|$)/.test(line)) continue;
    const [, machine = '', path] = /^file:(?:\/\/([^/]*))?(\/.*)$/i.exec(line) ?? [];
    if (!path || !['', 'localhost', host].includes(machine) || path.includes('%00')) return undefined;
    const plain = path.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
    paths.push(nameOf(Buffer.from(plain, 'latin1')));
  }
  return paths.length > 0 ? paths : undefined;
}

/** Its text may be pasted into a shell, so a path with control characters stands there as an address. */
export function filesEntry(paths: string[]): Entry {
  const lines = paths.map((path) => (/[\p{Cc}\p{Cs}]/u.test(path) ? uriOf(path) : path));
  return { kind: 'files', bytes: Buffer.from(lines.join('\n')), paths };
}
