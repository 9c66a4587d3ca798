// File input and output that overlap with the caller's hashing and ciphering, in reused buffers.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { KiB, MiB, NO_BYTES } from '../crypto/bytes.js';
import type { Pieces } from '../protocol/connection.js';
import { systemCode } from '../protocol/errors.js';

export const openFile = promisify(fs.open);
export const closeFile = promisify(fs.close);
export const syncFile = promisify(fs.fdatasync);
export const syncAll = promisify(fs.fsync);
const read = promisify(fs.read);
const write = promisify(fs.write);

/**
 * Makes the creation, renaming and removal of a folder's entries survive a power cut. A folder that may not be
 * read cannot be synced. Then `standIn` syncs something else that the change touched, which on a file system
 * with a journal commits all of the change.
 */
export async function syncFolder(path: string | Buffer, standIn?: () => Promise<void>): Promise<void> {
  // Windows cannot open a folder, and journals these changes itself.
  if (process.platform === 'win32') return;
  // Only the sync waits for a disk. A trip through the thread pool would cost more than the other two calls.
  let fd: number;
  try {
    fd = fs.openSync(path, 'r');
  } catch (error) {
    if (systemCode(error) !== 'EACCES') throw error;
    return standIn?.();
  }
  try {
    await syncAll(fd);
  } catch (error) {
    // Some network and FUSE file systems have no such operation.
    if (!['EINVAL', 'ENOTSUP'].includes(systemCode(error) ?? '')) throw error;
  } finally {
    fs.closeSync(fd);
  }
}

/** Reads one piece ahead of the caller: `range` if given, else from the descriptor's position to the end. */
export async function* readFile(fd: number, range?: { start: number; end: number }): Pieces {
  let position = range?.start ?? 0;
  const end = range?.end ?? Infinity;
  const readInto = (spare: Uint8Array, size: number): Promise<Uint8Array> => {
    const wanted = Math.min(size, end - position);
    const buffer = spare.buffer.byteLength >= wanted ? new Uint8Array(spare.buffer) : new Uint8Array(wanted);
    const reading = read(fd, buffer, 0, wanted, range ? position : null).then(({ bytesRead }) => {
      position += bytesRead;
      return buffer.subarray(0, bytesRead);
    });
    // The caller meets a failure when it asks for this piece, if it ever does.
    reading.catch(() => undefined);
    return reading;
  };

  let next = readInto(NO_BYTES, range ? MiB : 64 * KiB);
  try {
    for (let spare = NO_BYTES, piece = await next; piece.length > 0; spare = piece, piece = await next) {
      next = position < end ? readInto(spare, MiB) : Promise.resolve(NO_BYTES);
      yield piece;
    }
  } finally {
    // The descriptor must outlive the read that is under way.
    await next.catch(() => undefined);
  }
}

/** Fails if the open file is no longer as it was `before`, so that what was read may be cut, or a mix of two versions. */
export function checkUnchanged(fd: number, before: fs.Stats): void {
  const now = fs.fstatSync(fd);
  // What /proc shows has no size, and its times mean nothing.
  if (now.isFile() && now.size === 0 && before.size === 0) return;
  // Only ctime tells of a writer that puts the old time back. But a new or lost link moves it too, and on other
  // systems so does the first reading of a file that is in a cloud.
  const isTouched =
    process.platform === 'linux' && now.ctimeMs !== before.ctimeMs && now.nlink === before.nlink;
  if (now.size !== before.size || now.mtimeMs !== before.mtimeMs || isTouched) throw changedWhileRead();
}

export const changedWhileRead = (): Error =>
  new Error('it changed while it was read. Try again when it is at rest');

/** All that `fd` yields, whatever size it states. It ends well only if a regular file has stayed as it was `before`. */
export async function* readAtRest(fd: number, before: fs.Stats): Pieces {
  let count = 0;
  for await (const piece of readFile(fd)) {
    // A file may grow as fast as it is read.
    if ((count += piece.length) > before.size && before.isFile()) checkUnchanged(fd, before);
    yield piece;
  }
  if (before.isFile()) checkUnchanged(fd, before);
}

/** Appends to a file behind the caller's back. A failure is reported by a later `write`, or by `flush`. */
export class FileWriter {
  /** Where the system has got to: from `start`, or from 0 without it. */
  position: number;
  readonly #isPositioned: boolean;
  readonly #fd: number;
  readonly #least: number;
  #filling = NO_BYTES;
  #filled = 0;
  #spare = NO_BYTES;
  #draining: Promise<void> | undefined;
  #failure: Error | undefined;

  /** Without `start`, it writes at the descriptor's own position. Fewer bytes than `least` wait for more, or a flush. */
  constructor(fd: number, { start, least = 0 }: { start?: number; least?: number } = {}) {
    this.#least = least;
    this.#fd = fd;
    this.position = start ?? 0;
    this.#isPositioned = start !== undefined;
  }

  /** `bytes` may be reused once this resolves. One call at a time. */
  async write(bytes: Uint8Array): Promise<void> {
    for (let offset = 0; offset < bytes.length;) {
      while (this.#filled === 2 * MiB && this.#draining) await this.#draining;
      if (this.#failure) throw this.#failure;
      const slice = bytes.subarray(offset, offset + 2 * MiB - this.#filled);
      this.#reserve(slice.length);
      this.#filling.set(slice, this.#filled);
      this.#filled += slice.length;
      offset += slice.length;
      if (this.#filled >= this.#least) this.#drain();
    }
  }

  /** Waits until the system has everything. It does not sync. */
  async flush(): Promise<void> {
    this.#drain();
    await this.settle();
    if (this.#failure) throw this.#failure;
  }

  /** Waits until no write is under way, after which the descriptor may be closed. */
  async settle(): Promise<void> {
    while (this.#draining) await this.#draining;
  }

  #reserve(length: number): void {
    const needed = this.#filled + length;
    if (needed <= this.#filling.length) return;
    const larger = new Uint8Array(Math.min(needed * 4, 2 * MiB));
    larger.set(this.#filling.subarray(0, this.#filled));
    this.#filling = larger;
  }

  #drain(): void {
    if (this.#draining || this.#filled === 0 || this.#failure) return;
    const batch = this.#filling.subarray(0, this.#filled);
    [this.#filling, this.#spare, this.#filled] = [this.#spare, this.#filling, 0];
    this.#draining = this.#writeAll(batch).then(() => {
      this.#draining = undefined;
      this.#drain();
    });
  }

  async #writeAll(batch: Uint8Array): Promise<void> {
    try {
      for (let offset = 0; offset < batch.length;) {
        const position = this.#isPositioned ? this.position + offset : null;
        offset += (await write(this.#fd, batch, offset, batch.length - offset, position)).bytesWritten;
      }
      this.position += batch.length;
    } catch (error) {
      this.#failure = error as Error;
    }
  }
}
