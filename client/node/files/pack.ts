// Streams files and folders as a tar.
import fs from 'node:fs';
import tar from 'tar-stream';
import { KiB, MiB, Scratch, totalLength } from '../../../crypto/bytes.js';
import { readFile } from '../../../io/file.js';
import type { Pieces } from '../../../protocol/connection.js';
import { PkError } from '../../../protocol/errors.js';
import { cannotRead, linkTarget, walk, type Entry, type Warn } from './walk.js';

/** Files up to here are read whole, and sent on in batches. */
const SMALL_FILE = 128 * KiB;

type Header = Parameters<tar.Pack['entry']>[0];

function headerOf(entry: Entry, warn: Warn): Header {
  const { name, stats } = entry;
  const seconds = Math.floor(stats.mtimeMs / 1000);
  // The plain header has no room for a time before 1970.
  const time =
    seconds < 0
      ? { mtime: new Date(0), pax: { mtime: String(seconds) } }
      : { mtime: new Date(seconds * 1000) };
  if (stats.isSymbolicLink())
    return { name, mode: stats.mode, ...time, type: 'symlink', linkname: linkTarget(entry, warn) };
  if (stats.isDirectory()) return { name: `${name}/`, mode: stats.mode, ...time, type: 'directory' };
  return { name, mode: stats.mode, ...time, type: 'file', size: stats.size };
}

const shrank = ({ name }: Entry): PkError =>
  new PkError('input', `${name} shrank while it was read. Copy again when it is at rest`);

/** Collects what the library emits, so that this side decides when more is read. */
class Output {
  readonly pack = tar.pack();
  #pieces: Uint8Array[] = [];
  readonly #scratch = new Scratch();
  #wake = (): void => undefined;
  #failure: Error | undefined;
  #ended = false;

  constructor() {
    const noting =
      <Value>(note: (value: Value) => void) =>
      (value: Value): void => {
        note(value);
        this.#wake();
      };
    this.pack.on(
      'data',
      noting((piece) => this.#pieces.push(piece as Uint8Array)),
    );
    this.pack.on(
      'error',
      noting((error) => (this.#failure = error)),
    );
    this.pack.on('end', () => noting(() => (this.#ended = true))(undefined));
  }

  /** Waits until `last` has come through (or the end, without it), and gives all so far as one piece. */
  async through(last?: Uint8Array): Promise<Uint8Array> {
    while (last ? !this.#pieces.includes(last, -8) : !this.#ended) {
      if (this.#failure) throw this.#failure;
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    return this.take();
  }

  take(): Uint8Array {
    const joined = this.#scratch.take(totalLength(this.#pieces));
    let offset = 0;
    for (const piece of this.#pieces.splice(0)) {
      joined.set(piece, offset);
      offset += piece.length;
    }
    return joined;
  }
}

function readSmall(fd: number, entry: Entry): Buffer {
  const content = Buffer.allocUnsafe(entry.stats.size);
  for (let filled = 0, read; filled < content.length; filled += read) {
    if ((read = fs.readSync(fd, content, filled, content.length - filled, filled)) === 0) throw shrank(entry);
  }
  return content;
}

async function* packLarge(output: Output, fd: number, entry: Entry, header: Header): Pieces {
  const sink = output.pack.entry(header);
  sink.on('error', () => undefined);
  let left = entry.stats.size;
  for await (const piece of readFile(fd, { start: 0, end: left })) {
    const buffer = Buffer.from(piece.buffer, piece.byteOffset, piece.length);
    sink.write(buffer);
    left -= piece.length;
    yield await output.through(buffer);
  }
  if (left > 0) throw shrank(entry);
  sink.end(undefined);
}

/** A file is sent at the size that it had when it was listed. */
export async function* packArchive(roots: Entry[], warn: Warn): Pieces {
  const output = new Output();
  let batched = 0;
  try {
    for (const root of roots) {
      for (const entry of walk(root, warn)) {
        const size = entry.stats.isFile() ? entry.stats.size : 0;
        let fd: number | undefined;
        try {
          const header = headerOf(entry, warn);
          if (size > 0) fd = fs.openSync(entry.source, 'r');
          if (fd !== undefined && size > SMALL_FILE) {
            yield* packLarge(output, fd, entry, header);
            continue;
          }
          const content = fd === undefined ? Buffer.alloc(0) : readSmall(fd, entry);
          batched += size + KiB;
          const added = new Promise((resolve) =>
            output.pack.entry(header, content, resolve).on('error', resolve),
          );
          if (batched < MiB) continue;
          batched = 0;
          await added;
          yield output.take();
        } catch (error) {
          throw cannotRead(entry.source, error);
        } finally {
          if (fd !== undefined) fs.closeSync(fd);
        }
      }
    }
    output.pack.finalize();
    yield await output.through();
  } finally {
    output.pack.destroy();
  }
}
