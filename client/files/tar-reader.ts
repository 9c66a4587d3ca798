// Reads V7, ustar, GNU and pax archives, in whatever pieces they come. Tar libraries read pax names only as UTF-8,
// which merges different names, and take an archive that is cut between two entries for a whole one.
import { Buffer } from 'node:buffer';
import { Collector, MiB } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { isTarHeader, TAR_BLOCK } from '../media-type.js';
import { nameOf } from './name-bytes.js';
import { paddingFor } from './tar-writer.js';

export interface TarEntry {
  kind: 'file' | 'folder' | 'link' | 'hard link' | 'pipe or device';
  name: string;
  /** Where a link of either kind leads. */
  target: string;
  mode: number;
  /** Unix milliseconds. */
  modified: number;
}

/** Takes an entry's content. A piece is borrowed. */
export interface Body {
  write(piece: Buffer): void;
  end(): void;
}

/** For the pax records of one header, and for a GNU long name. */
const MAX_METADATA = 4 * MiB;

const KINDS: Record<string, TarEntry['kind'] | undefined> = {
  '\0': 'file',
  0: 'file',
  1: 'hard link',
  2: 'link',
  3: 'pipe or device',
  4: 'pipe or device',
  5: 'folder',
  6: 'pipe or device',
  7: 'file',
};

const SPARSE = 'it holds a sparse file';
const CONTINUED = 'it is one volume of several';
const REFUSED: Record<string, string | undefined> = {
  S: SPARSE,
  M: CONTINUED,
  D: 'it is an incremental one',
};

type Overrides = Partial<Record<'path' | 'linkpath' | 'size' | 'mtime', string>>;

export const cannotRestore = (why: string): PkError =>
  new PkError('invalid', `cannot restore this archive: ${why}`, {
    advice: "Try `pk paste | tar x`, or give -o a file's name",
  });

const damaged = (): PkError => cannotRestore('it is damaged, or followed by something that is no tar');

function textOf(field: Buffer): string {
  const end = field.indexOf(0);
  return end === 0 ? '' : nameOf(end < 0 ? field : field.subarray(0, end));
}

/** Octal, or GNU's two's complement, which the top bit marks. */
function numberOf(field: Buffer): number {
  if (field.readUint8(0) & 0x80)
    return Number(BigInt.asIntN(8 * field.length - 1, BigInt(`0x${field.toString('hex')}`)));
  const digits = /^\0? *([0-7]*)(?:[ \0]|$)/.exec(field.toString('latin1'))?.[1];
  if (digits === undefined) throw damaged();
  return parseInt(digits || '0', 8);
}

function readRecords(bytes: Buffer, into: Overrides): void {
  for (let rest = bytes; rest.length > 0 && rest[0] !== 0;) {
    const [start = '', digits] = /^(\d+) +/.exec(rest.toString('latin1', 0, 32)) ?? [];
    const length = Number(digits);
    const equals = rest.indexOf('=');
    if (!(equals > 0 && equals < length) || rest[length - 1] !== 0x0a) throw damaged();
    const key = rest.toString('latin1', start.length, equals);
    // The entry's content would be a map of the file, or only a part of it.
    if (key.startsWith('GNU.sparse.')) throw cannotRestore(SPARSE);
    if (key === 'GNU.volume.filename') throw cannotRestore(CONTINUED);
    if (key === 'path' || key === 'linkpath' || key === 'size' || key === 'mtime') {
      const value = rest.subarray(equals + 1, length - 1);
      if (value.includes(0)) throw damaged();
      into[key] = nameOf(value) || undefined;
    }
    rest = rest.subarray(length);
  }
}

export class TarReader {
  readonly #onEntry: (entry: TarEntry, size: number) => Body | undefined;
  readonly #header = Buffer.alloc(TAR_BLOCK);
  #filled = 0;
  #body: Body | undefined;
  #left = 0;
  #padding = 0;
  /** From the weakest to the strongest. The last two are for the next entry only. */
  readonly #global: Overrides = {};
  #long: Overrides = {};
  #pax: Overrides = {};
  #isAtEnd = false;

  constructor(onEntry: (entry: TarEntry, size: number) => Body | undefined) {
    this.#onEntry = onEntry;
  }

  write(piece: Uint8Array): void {
    const bytes = Buffer.from(piece.buffer, piece.byteOffset, piece.length);
    for (let offset = 0; offset < bytes.length;) {
      if (this.#left > 0) {
        const part = bytes.subarray(offset, offset + this.#left);
        offset += part.length;
        this.#body?.write(part);
        if ((this.#left -= part.length) === 0) this.#body?.end();
      } else if (this.#padding > 0) {
        const skipped = Math.min(this.#padding, bytes.length - offset);
        offset += skipped;
        this.#padding -= skipped;
      } else {
        const copied = bytes.copy(this.#header, this.#filled, offset);
        offset += copied;
        this.#filled = (this.#filled + copied) % TAR_BLOCK;
        if (this.#filled === 0) this.#readHeader(this.#header);
      }
    }
  }

  /** Fails unless the archive was whole. */
  end(): void {
    if (!this.#isAtEnd) throw cannotRestore('it is cut short, or is one volume of several');
    if (this.#header.subarray(0, this.#filled).some(Boolean)) throw damaged();
  }

  #readHeader(header: Buffer): void {
    // It reads on after the end, where another archive may have been appended.
    this.#isAtEnd = !header.some(Boolean);
    if (this.#isAtEnd) return;
    if (!isTarHeader(header)) throw damaged();
    const flag = header.toString('latin1', 156, 157);
    const size = numberOf(header.subarray(124, 136));
    if (flag === 'x' || flag === 'X') this.#collect(size, (bytes) => readRecords(bytes, this.#pax));
    else if (flag === 'g') this.#collect(size, (bytes) => readRecords(bytes, this.#global));
    else if (flag === 'L') this.#collect(size, (bytes) => (this.#long.path = textOf(bytes)));
    else if (flag === 'K') this.#collect(size, (bytes) => (this.#long.linkpath = textOf(bytes)));
    else this.#readEntry(header, flag, size);
  }

  #readEntry(header: Buffer, flag: string, plainSize: number): void {
    const given = { ...this.#global, ...this.#long, ...this.#pax };
    [this.#long, this.#pax] = [{}, {}];
    const size = Number(given.size ?? plainSize);
    // A volume's label is no file.
    if (flag === 'V') return this.#expect(size, () => undefined);

    // GNU's headers have other fields where ustar has the start of a long name.
    const prefix = header.toString('latin1', 257, 263) === 'ustar\0' ? textOf(header.subarray(345, 500)) : '';
    const name = given.path ?? (prefix && `${prefix}/`) + textOf(header.subarray(0, 100));
    // V7 marks a folder only by its slash.
    const kind = KINDS[flag] === 'file' && name.endsWith('/') && size === 0 ? 'folder' : KINDS[flag];
    if (!kind) throw cannotRestore(REFUSED[flag] ?? `${name.slice(0, 100)} is an entry of an unknown kind`);
    const entry = {
      kind,
      name,
      target: given.linkpath ?? textOf(header.subarray(157, 257)),
      mode: numberOf(header.subarray(100, 108)),
      modified: Math.floor(1000 * Number(given.mtime ?? numberOf(header.subarray(136, 148)))),
    };
    // Other kinds may state a size, but have no content.
    const length = kind === 'file' ? size : 0;
    this.#expect(length, () => this.#onEntry(entry, length));
  }

  #collect(size: number, use: (bytes: Buffer) => void): void {
    if (size > MAX_METADATA) throw cannotRestore('one of its headers is over 4 MiB');
    const whole = new Collector();
    this.#expect(size, () => ({
      write: (piece) => whole.append(piece),
      end: () => use(Buffer.from(whole.bytes)),
    }));
  }

  #expect(size: number, open: () => Body | undefined): void {
    if (!Number.isSafeInteger(size) || size < 0) throw damaged();
    this.#body = open();
    this.#left = size;
    this.#padding = paddingFor(size).length;
    if (size === 0) this.#body?.end();
  }
}
