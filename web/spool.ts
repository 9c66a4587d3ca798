// Where the ciphertext of a default-channel clip waits: in memory while it is small, then in the site's private file system.
import type { Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import type { Spool } from '../protocol/spool.js';
import { BlobBuilder, piecesOfBlob, SMALL } from './blobs.js';
import { holdLock } from './locks.js';
import { Batches } from './saving/batches.js';

/** Each file's tab holds a lock of the file's name. */
const PREFIX = 'pk spool';

function noRoom(cause: unknown): never {
  throw new PkError(
    'spool',
    'the browser has no room for the clip, which on the default channel must wait in its storage. A private window has little. A named channel needs none',
    { cause },
  );
}

/** Deletes what a closed tab has left. */
export async function sweepSpools(): Promise<void> {
  const folder = await navigator.storage.getDirectory();
  for await (const name of (folder as unknown as { keys(): AsyncIterable<string> }).keys()) {
    if (!name.startsWith(PREFIX)) continue;
    // Chromium writes to NAME.crswap.
    await navigator.locks.request(name.replace(/\..*/, ''), { ifAvailable: true }, async (lock) => {
      if (lock) await folder.removeEntry(name).catch(() => undefined);
    });
  }
}

interface SpoolFile {
  write(bytes: Uint8Array): Promise<void>;
  finish(): Promise<Blob>;
  remove(): Promise<void>;
}

/** It fails where the browser has no such file system. */
async function createFile(): Promise<SpoolFile> {
  await sweepSpools();
  const [folder, name] = [await navigator.storage.getDirectory(), `${PREFIX} ${crypto.randomUUID()}`];
  const release = await holdLock(name);
  try {
    const handle = await folder.getFileHandle(name, { create: true });
    const file = await handle.createWritable();
    const batches = new Batches((batch) => file.write(batch));
    return {
      write: batches.write,
      finish: () =>
        batches
          .flush()
          .then(() => file.close())
          .then(() => handle.getFile()),
      async remove() {
        await file.abort().catch(() => undefined);
        await folder.removeEntry(name).finally(release);
      },
    };
  } catch (error) {
    release();
    throw error;
  }
}

export class PageSpool implements Spool {
  length = 0;
  readonly #memory = new BlobBuilder();
  #file: SpoolFile | undefined;
  #written: Promise<Blob> | undefined;

  async append(bytes: Uint8Array): Promise<void> {
    const outgrowsMemory = this.length <= SMALL && this.length + bytes.length > SMALL;
    this.length += bytes.length;
    if (outgrowsMemory) await this.#moveToDisk();
    await (this.#file ? this.#file.write(bytes).catch(noRoom) : this.#memory.append(bytes));
  }

  async flush(): Promise<void> {
    await this.#finish();
  }

  async *read(offset?: number): Pieces {
    yield* piecesOfBlob(await this.#finish(), offset);
  }

  async close(): Promise<void> {
    await this.#memory.close();
    await this.#file?.remove().catch(() => undefined);
  }

  /** Without a file it stays in memory, up to that limit. */
  async #moveToDisk(): Promise<void> {
    this.#file = await createFile().catch(() => undefined);
    if (!this.#file) return;
    for await (const piece of this.#memory.read()) await this.#file.write(piece).catch(noRoom);
    await this.#memory.close();
  }

  #finish(): Promise<Blob> {
    return (this.#written ??= this.#file?.finish().catch(noRoom) ?? Promise.resolve(this.#memory.blob));
  }
}
