// One file of the data folder: as an upload that is being written, and as a clip.
import fs from 'node:fs';
import path from 'node:path';
import { KiB } from '../../crypto/bytes.js';
import { closeFile, FileWriter, openFile, readFile, syncFile, syncFolder } from '../../io/file.js';
import type { Pieces } from '../../protocol/connection.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';
import { clipName, encodeTrailer } from './disk-format.js';
import type { Body, BodyReader, ClipPosition, ClipRecord, Draft } from './storage.js';

/** A failure as a client may be told of it: without the path. */
function storeFailure(error: unknown): PkError {
  return ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(systemCode(error) ?? '')
    ? failure('store-full', "the relay's disk is full", error)
    : failure('store', "the relay's store failed", error);
}

export function guarded<Result>(work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => {
    throw storeFailure(error);
  });
}

export async function removeFile(file: string): Promise<void> {
  await fs.promises.unlink(file).catch((error: unknown) => {
    if (systemCode(error) !== 'ENOENT') throw storeFailure(error);
  });
}

/** Up to here, a trip through the thread pool costs more than the call that it would carry. */
const SMALL_BODY = 16 * KiB;

// eslint-disable-next-line @typescript-eslint/require-await
async function* readAtOnce(fd: number, { start, end }: { start: number; end: number }): Pieces {
  const bytes = Buffer.allocUnsafe(end - start);
  const length = fs.readSync(fd, bytes, 0, bytes.length, start);
  if (length > 0) yield bytes.subarray(0, length);
}

/** Closing the last descriptor of a removed file is what frees its blocks. */
async function release(fd: number, length: number): Promise<void> {
  if (length > SMALL_BODY) await closeFile(fd);
  else fs.closeSync(fd);
}

export class DiskBody implements Body {
  readonly #file: string;
  readonly #length: number;
  /** One descriptor serves every reader. It keeps the bytes alive after the name is gone. */
  #shared: { fd: number; holders: number } | undefined;

  constructor(file: string, length: number) {
    this.#file = file;
    this.#length = length;
  }

  hold(): BodyReader {
    try {
      this.#shared ??= { fd: fs.openSync(this.#file, 'r'), holders: 0 };
    } catch (error) {
      throw storeFailure(error);
    }
    const shared = this.#shared;
    shared.holders++;
    return {
      read: (offset) =>
        (this.#length > SMALL_BODY ? readFile : readAtOnce)(shared.fd, { start: offset, end: this.#length }),
      close: async () => {
        if (--shared.holders > 0) return;
        this.#shared = undefined;
        await release(shared.fd, this.#length);
      },
    };
  }

  remove(): Promise<void> {
    return removeFile(this.#file);
  }

  async setAside(): Promise<void> {
    const aside = path.join(path.dirname(this.#file), 'damaged');
    await guarded(fs.promises.mkdir(aside, { recursive: true, mode: 0o700 }));
    await guarded(fs.promises.rename(this.#file, path.join(aside, path.basename(this.#file))));
  }
}

export class DiskDraft implements Draft {
  length: number;
  #file: string;
  /** A power cut may have left anything after the last sync. */
  #suspect: boolean;
  #open: { fd: number; writer: FileWriter; start: number } | undefined;
  /** Syncs run in turn, and one that failed fails all later ones: the system reports a lost write only once. */
  #syncs: Promise<unknown> = Promise.resolve();
  #named = false;

  /** `found` is the size of a file that an earlier process left. */
  constructor(file: string, found?: number) {
    this.#file = file;
    this.length = found ?? 0;
    this.#suspect = found !== undefined;
  }

  async wake(soundLength?: (pieces: Pieces) => Promise<number>): Promise<void> {
    const fd = await guarded(openFile(this.#file, soundLength ? 'a+' : 'wx', 0o600));
    this.#open = { fd, writer: new FileWriter(fd, { least: SMALL_BODY }), start: this.length };
    if (!this.#suspect || !soundLength) return;
    this.#open.start = this.length = await guarded(soundLength(readFile(fd, { start: 0, end: this.length })));
    await guarded(fs.promises.truncate(this.#file, this.length));
    await this.sync();
    this.#suspect = false;
  }

  async append(bytes: Uint8Array): Promise<void> {
    await guarded(this.#active().writer.write(bytes));
    this.length += bytes.length;
  }

  async sync(): Promise<number> {
    const { start, writer } = this.#active();
    const durable = start + writer.position;
    await this.#syncData();
    if (!this.#named) await guarded(syncFolder(path.dirname(this.#file)));
    this.#named = true;
    return durable;
  }

  async *read(): Pieces {
    const { fd, writer } = this.#active();
    await guarded(writer.flush());
    yield* readFile(fd, { start: 0, end: this.length });
  }

  async finish(channel: string, record: ClipRecord): Promise<void> {
    await guarded(this.#active().writer.write(encodeTrailer(channel, record)));
    await this.sleep();
  }

  async publish(place: ClipPosition): Promise<Body> {
    const folder = path.dirname(this.#file);
    const file = path.join(folder, clipName(place));
    await guarded(fs.promises.rename(this.#file, file));
    this.#file = file;
    await guarded(syncFolder(folder));
    return new DiskBody(file, this.length);
  }

  async sleep(): Promise<void> {
    await guarded(this.#active().writer.flush());
    await this.#syncData();
    await this.#close();
  }

  async discard(): Promise<void> {
    await this.#close().finally(() => removeFile(this.#file));
  }

  #active(): { fd: number; writer: FileWriter; start: number } {
    if (!this.#open) throw new PkError('internal', 'the upload is closed');
    return this.#open;
  }

  #syncData(): Promise<unknown> {
    const { fd } = this.#active();
    return (this.#syncs = this.#syncs.then(() => guarded(syncFile(fd))));
  }

  async #close(): Promise<void> {
    const open = this.#open;
    this.#open = undefined;
    if (!open) return;
    await Promise.allSettled([open.writer.settle(), this.#syncs]);
    await guarded(release(open.fd, this.length));
  }
}
