// The ways to get what a path yields, whatever size or kind it states. Each fails if a file changes meanwhile.
import fs from 'node:fs';
import net from 'node:net';
import { KiB } from '../../crypto/bytes.js';
import { checkUnchanged, closeFile, openFile, readAtRest } from '../../io/file.js';
import type { Pieces } from '../../protocol/connection.js';
import { native } from './name-bytes.js';
import type { Entry } from './walk.js';

type Readable = Pick<Entry, 'source' | 'stats'>;

/** Files under this are read whole, and sent on in batches. */
export const SMALL_FILE = 128 * KiB;

/** A file may have become a pipe since it was listed. O_NONBLOCK is absent on Windows, where it then counts as 0. */
const WITHOUT_WAITING = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;

export async function* readWhole({ source, stats }: Readable): Pieces {
  // On Linux a pipe that is opened so still waits for its writer, and does it off the thread pool.
  const isPatient = stats.isFile() || (stats.isFIFO() && process.platform === 'linux');
  const fd = await openFile(native(source), isPatient ? WITHOUT_WAITING : 'r');
  // A read from a pipe can block for ever, so it stays off the thread pool, which an exit waits for.
  if (stats.isFIFO()) {
    yield* new net.Socket({ fd, readable: true, writable: false }) as Pieces;
    return;
  }
  try {
    yield* readAtRest(fd, stats);
  } finally {
    await closeFile(fd);
  }
}

/** A file's content, in `buffer`, or `undefined` if that is too small. */
export function readSmall({ source, stats }: Readable, buffer: Uint8Array): Uint8Array | undefined {
  const fd = fs.openSync(native(source), WITHOUT_WAITING);
  try {
    let filled = 0;
    for (let read; (read = fs.readSync(fd, buffer, filled, buffer.length - filled, null)) > 0;) {
      if ((filled += read) === buffer.length) return undefined;
    }
    checkUnchanged(fd, stats);
    return buffer.subarray(0, filled);
  } finally {
    fs.closeSync(fd);
  }
}
