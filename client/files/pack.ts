// Streams files and folders as a tar.
import { MiB, NO_BYTES } from '../../crypto/bytes.js';
import { chacha20, KEY_SIZE, randomBytes } from '../../crypto/primitives.js';
import { changedWhileRead } from '../../io/file.js';
import { TemporarySpool } from '../../io/spool.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { applyCipher } from '../../protocol/sealing/blob.js';
import { CheckedSpool } from '../../protocol/spool.js';
import { leavingMode } from './attributes.js';
import { escaped } from './name-bytes.js';
import { readSmall, readWhole, SMALL_FILE } from './reading.js';
import { encodeHeader, END_OF_ARCHIVE, paddingFor } from './tar-writer.js';
import { cannotPack, cannotRead, skipOrFail, walk, type Entry, type Packing, type Root } from './walk.js';

/** Content that is not in memory, and whose size is settled. */
interface Long {
  length: number;
  pieces: Pieces;
  close?(): Promise<void>;
}

function headerOf({ name, alias, stats, target }: Entry, size: number): Uint8Array {
  const slash = stats.isDirectory() ? '/' : '';
  const link = target === undefined ? undefined : { target, alias: escaped(target) };
  return encodeHeader({
    kind: link ? 'link' : slash ? 'folder' : 'file',
    name: name + slash,
    alias: alias + slash,
    link,
    // The mode of a pipe or a device says nothing of who may read what came through it.
    mode: link || slash || stats.isFile() ? leavingMode(stats) : 0o600,
    seconds: Math.floor(stats.mtimeMs / 1000),
    size,
  });
}

/** Reads all of it before its header is written. It waits encrypted, under a key of its own. */
async function setAside(entry: Entry): Promise<Long> {
  const spool = new CheckedSpool(new TemporarySpool());
  const key = randomBytes(KEY_SIZE);
  const ciphered = (pieces: Pieces): Pieces => applyCipher(chacha20(key, new Uint8Array(12)), pieces);
  try {
    for await (const piece of ciphered(readWhole(entry))) await spool.append(piece);
  } catch (error) {
    await spool.close();
    throw error;
  }
  return { length: spool.length, pieces: ciphered(spool.read()), close: () => spool.close() };
}

async function* atStatedSize(entry: Entry): Pieces {
  let left = entry.stats.size;
  try {
    for await (const piece of readWhole(entry)) {
      if ((left -= piece.length) < 0) break;
      yield piece;
    }
    if (left !== 0) throw changedWhileRead();
  } catch (error) {
    throw cannotPack(entry.source, error);
  }
}

function contentOf(entry: Entry, buffer: Uint8Array, packing: Packing): Uint8Array | Long | Promise<Long> {
  const { stats } = entry;
  if (stats.isDirectory() || stats.isSymbolicLink()) return NO_BYTES;
  if (!stats.isFile()) return setAside(entry);
  if (stats.size < SMALL_FILE) return readSmall(entry, buffer) ?? setAside(entry);
  // Once a part of a file has been sent, the file cannot be left out.
  return packing.skipErrors ? setAside(entry) : { length: stats.size, pieces: atStatedSize(entry) };
}

/** Joins small parts into pieces of about a MiB. */
class Batch {
  length = 0;
  /** The margin holds a small file with the longest header. */
  readonly #bytes = new Uint8Array(MiB + 4 * SMALL_FILE);

  add(part: Uint8Array): void {
    this.#bytes.set(part, this.length);
    this.length += part.length;
  }

  take(): Uint8Array {
    const piece = this.#bytes.subarray(0, this.length);
    this.length = 0;
    return piece;
  }
}

export async function* packArchive(roots: Root[], packing: Packing): Pieces {
  const batch = new Batch();
  const buffer = new Uint8Array(SMALL_FILE);
  let isEmpty = true;
  for (const entry of walk(roots, packing)) {
    let content: Uint8Array | Long;
    try {
      content = await contentOf(entry, buffer, packing);
    } catch (error) {
      if (hasCode(error, 'spool'))
        throw cannotRead(entry.source, error, 'Set TMPDIR to a folder with more room');
      skipOrFail(entry.source, error, packing);
      continue;
    }
    isEmpty = false;
    batch.add(headerOf(entry, content.length));
    if (content instanceof Uint8Array) {
      batch.add(content);
    } else {
      try {
        yield batch.take();
        yield* content.pieces;
      } finally {
        await content.close?.();
      }
    }
    batch.add(paddingFor(content.length));
    if (batch.length >= MiB) yield batch.take();
  }
  if (isEmpty) throw new PkError('input', 'nothing could be read, so nothing was copied');
  batch.add(END_OF_ARCHIVE);
  yield batch.take();
}
