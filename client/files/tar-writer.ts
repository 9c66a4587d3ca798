// The headers of a POSIX tar: ustar, with pax records for what that cannot hold. Tar libraries write names only as UTF-8.
import { Buffer } from 'node:buffer';
import { TAR_BLOCK } from '../media-type.js';
import { bytesOf } from './name-bytes.js';

export interface Header {
  kind: 'file' | 'folder' | 'link';
  name: string;
  /** `name`, unless that is not UTF-8. */
  alias: string;
  link?: { target: string; alias: string };
  mode: number;
  seconds: number;
  size: number;
}

const TYPE_FLAGS = { file: '0', link: '2', folder: '5' };
/** Eleven octal digits. */
const MAX_NUMBER = 8 ** 11 - 1;
const FITS_USTAR = /^[ -~]{0,100}$/;

export const END_OF_ARCHIVE = new Uint8Array(2 * TAR_BLOCK);

/** The zeros that follow `size` bytes. */
export const paddingFor = (size: number): Uint8Array =>
  END_OF_ARCHIVE.subarray(0, (TAR_BLOCK - (size % TAR_BLOCK)) % TAR_BLOCK);

function block(flag: string, { alias, link, mode, seconds, size }: Header): Buffer {
  const bytes = Buffer.allocUnsafe(TAR_BLOCK).fill(0);
  const octal = (value: number, offset: number, digits: number): number =>
    bytes.write(
      (value < 0 || value > MAX_NUMBER ? 0 : value).toString(8).padStart(digits, '0'),
      offset,
      'latin1',
    );
  bytes.write(alias, 0, 100);
  octal(mode & 0o7777, 100, 7);
  bytes.write('0000000\x000000000', 108, 'latin1');
  octal(size, 124, 11);
  octal(seconds, 136, 11);
  bytes.write(`        ${flag}`, 148, 'latin1');
  if (link) bytes.write(link.alias, 157, 100);
  bytes.write('ustar\x0000', 257, 'latin1');
  let sum = 0;
  for (let index = 0; index < TAR_BLOCK; index++) sum += bytes[index] ?? 0;
  bytes[148 + octal(sum, 148, 6)] = 0;
  return bytes;
}

/** Its length counts its own digits. */
function record(key: string, value: string): Buffer {
  const rest = bytesOf(` ${key}=${value}\n`);
  const length = rest.length + String(rest.length + String(rest.length).length).length;
  return Buffer.concat([Buffer.from(String(length)), rest]);
}

/**
 * A name that is not UTF-8 is given twice. The standard record has its alias, since some readers, pk 0.1 among
 * them, would merge such names. A second has its bytes, and a blank before its key: pk and GNU tar skip the
 * blank and take the later record, and other readers pass over a key that they do not know.
 */
function pathRecords(key: string, exact: string, alias: string): Buffer[] {
  if (exact !== alias) return [record(key, alias), record(` ${key}`, exact)];
  return FITS_USTAR.test(exact) ? [] : [record(key, exact)];
}

export function encodeHeader(header: Header): Buffer {
  const { kind, name, alias, link, seconds, size } = header;
  const records = pathRecords('path', name, alias);
  if (link) records.push(...pathRecords('linkpath', link.target, link.alias));
  if (size > MAX_NUMBER) records.push(record('size', String(size)));
  if (seconds < 0 || seconds > MAX_NUMBER) records.push(record('mtime', String(seconds)));
  const plain = block(TYPE_FLAGS[kind], header);
  if (records.length === 0) return plain;
  const pax = Buffer.concat(records);
  const paxHeader = block('x', { ...header, alias: 'PaxHeader', link: undefined, size: pax.length });
  return Buffer.concat([paxHeader, pax, paddingFor(pax.length), plain]);
}
