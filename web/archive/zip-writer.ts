// Writes a zip as a stream, with Zip64 where it is needed. The sections are those of PKWARE's APPNOTE 6.3.
// Java reads no stored entry whose size comes after it. So a file is deflate's uncompressed blocks, which mark their own end.
import { buf as crc32 } from 'crc-32';
import type { Body } from '../../client/files/tar-reader.js';
import { concat, NO_BYTES, utf8 } from '../../crypto/bytes.js';

export interface ZipEntry {
  /** A folder's ends in a slash. */
  path: string;
  size: number;
  /** Unix's, with the kind of file. */
  mode: number;
  modified: number;
}

const MAX_16 = 0xffff;
const MAX_32 = 0xffffffff;
const BLOCK = MAX_16;
const BLOCK_HEADER = 5;
const [VERSION, VERSION_64] = [20, 45];
const MADE_ON_UNIX = 0x300;
const [SIZES_FOLLOW, UTF8_NAME] = [0x8, 0x800];
const [STORED, DEFLATED] = [0, 8];
const DOS_FOLDER = 0x10;
/** What a zip's dates can hold, in local time. */
const EARLIEST = new Date(1980, 0, 2).getTime();
const LATEST = new Date(2099, 0, 1).getTime();

type Field = [width: 1 | 2 | 4 | 8, value: number];

function littleEndian(...fields: Field[]): Uint8Array {
  const bytes: number[] = [];
  for (const [width, value] of fields)
    for (let index = 0, rest = value; index < width; index++, rest = Math.floor(rest / 256))
      bytes.push(rest % 256);
  return Uint8Array.from(bytes);
}

function dosTime(time: number): Field[] {
  const date = new Date(Math.min(Math.max(time || 0, EARLIEST), LATEST));
  return [
    [2, (date.getHours() << 11) | (date.getMinutes() << 5) | (date.getSeconds() >> 1)],
    [2, ((date.getFullYear() - 1980) << 9) | ((date.getMonth() + 1) << 5) | date.getDate()],
  ];
}

/** Section 4.5.3. */
const zip64Extra = (values: number[]): Uint8Array =>
  values.length === 0
    ? NO_BYTES
    : littleEndian([2, 1], [2, 8 * values.length], ...values.map((value): Field => [8, value]));

/** RFC 1951, section 3.2.4. */
const blockHeader = (length: number, isLast: boolean): Uint8Array =>
  littleEndian([1, Number(isLast)], [2, length], [2, MAX_16 - length]);

export class ZipWriter {
  readonly #output: (bytes: Uint8Array) => void;
  /** The central directory, which waits in memory. */
  readonly #records: Uint8Array[] = [];
  #offset = 0;

  /** `output` is given views of the pieces that are written to a body. */
  constructor(output: (bytes: Uint8Array) => void) {
    this.#output = output;
  }

  /** The body must be given exactly `size` bytes, and be ended before the next entry. */
  add({ path, size, mode, modified }: ZipEntry): Body {
    const [name, isFolder, start] = [utf8(path), path.endsWith('/'), this.#offset];
    const plain = isFolder ? 0 : size + BLOCK_HEADER * Math.max(Math.ceil(size / BLOCK), 1);
    // Readers differ on whether exactly this length needs Zip64. An empty block takes the entry past it.
    const packed = plain === MAX_32 ? plain + BLOCK_HEADER : plain;
    const isLarge = packed > MAX_32;
    const version = isLarge || start >= MAX_32 ? VERSION_64 : VERSION;
    const common: Field[] = [
      [2, version],
      [2, isFolder ? UTF8_NAME : UTF8_NAME | SIZES_FOLLOW],
      [2, isFolder ? STORED : DEFLATED],
      ...dosTime(modified),
    ];

    // Section 4.3.7.
    const local = zip64Extra(isLarge ? [0, 0] : []);
    const unknown: Field = [4, isLarge ? MAX_32 : 0];
    this.#emit(
      concat([
        littleEndian(
          [4, 0x04034b50],
          ...common,
          [4, 0],
          unknown,
          unknown,
          [2, name.length],
          [2, local.length],
        ),
        name,
        local,
      ]),
    );
    if (packed > plain) this.#emit(blockHeader(0, false));

    let [written, crc] = [0, 0];
    const write = (piece: Uint8Array): void => {
      crc = crc32(piece, crc);
      for (let offset = 0; offset < piece.length;) {
        const left = size - written;
        if (written % BLOCK === 0) this.#emit(blockHeader(Math.min(left, BLOCK), left <= BLOCK));
        const part = piece.subarray(offset, offset + BLOCK - (written % BLOCK));
        this.#emit(part);
        offset += part.length;
        written += part.length;
      }
    };
    const end = (): void => {
      if (!isFolder && size === 0) this.#emit(blockHeader(0, true));
      // Section 4.3.9.
      const width = isLarge ? 8 : 4;
      if (!isFolder)
        this.#emit(littleEndian([4, 0x08074b50], [4, crc >>> 0], [width, packed], [width, size]));
      // Section 4.3.12. Either all three numbers are in the extra field, or none is.
      const isWide = version === VERSION_64;
      const extra = zip64Extra(isWide ? [size, packed, start] : []);
      const narrow = (value: number): Field => [4, isWide ? MAX_32 : value];
      const fixed = littleEndian(
        [4, 0x02014b50],
        [2, MADE_ON_UNIX | VERSION_64],
        ...common,
        [4, crc >>> 0],
        narrow(packed),
        narrow(size),
        [2, name.length],
        [2, extra.length],
        [2, 0],
        [2, 0],
        [2, 0],
        [2, isFolder ? DOS_FOLDER : 0],
        [2, mode],
        narrow(start),
      );
      this.#records.push(concat([fixed, name, extra]));
    };
    return { write, end };
  }

  /** Sections 4.3.14 to 4.3.16. */
  end(): void {
    const [start, count] = [this.#offset, this.#records.length];
    for (const record of this.#records.splice(0)) this.#emit(record);
    const [end, length] = [this.#offset, this.#offset - start];
    if (count >= MAX_16 || end >= MAX_32) {
      const versions: Field[] = [
        [2, MADE_ON_UNIX | VERSION_64],
        [2, VERSION_64],
      ];
      this.#emit(
        littleEndian(
          [4, 0x06064b50],
          [8, 44],
          ...versions,
          [4, 0],
          [4, 0],
          [8, count],
          [8, count],
          [8, length],
          [8, start],
        ),
      );
      this.#emit(littleEndian([4, 0x07064b50], [4, 0], [8, end], [4, 1]));
    }
    const entries: Field = [2, Math.min(count, MAX_16)];
    this.#emit(
      littleEndian(
        [4, 0x06054b50],
        [4, 0],
        entries,
        entries,
        [4, length],
        [4, Math.min(start, MAX_32)],
        [2, 0],
      ),
    );
  }

  #emit(bytes: Uint8Array): void {
    this.#offset += bytes.length;
    this.#output(bytes);
  }
}
