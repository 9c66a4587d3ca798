// A spool in the site's private file system, for ciphertext that is too large for Blobs.
import type { Pieces } from '../protocol/connection.js';
import { failure } from '../protocol/errors.js';
import type { Spool } from '../protocol/spool.js';
import { piecesOfBlob } from './blobs.js';

/** Every tab uses this one file, under a lock, so what a closed tab has left is replaced the next time. */
const NAME = 'pk spool';

interface Held {
  handle: FileSystemFileHandle;
  file: FileSystemWritableFileStream;
  remove(): Promise<void>;
}

async function hold(): Promise<Held> {
  const release = await new Promise<() => void>((resolve, reject) => {
    navigator.locks.request(NAME, () => new Promise<void>((done) => resolve(done))).catch(reject);
  });
  try {
    const folder = await navigator.storage.getDirectory();
    await folder.removeEntry(NAME).catch(() => undefined);
    const handle = await folder.getFileHandle(NAME, { create: true });
    return {
      handle,
      file: await handle.createWritable(),
      remove: () => folder.removeEntry(NAME).finally(release),
    };
  } catch (error) {
    release();
    throw error;
  }
}

function noRoom(cause: unknown): never {
  throw failure('spool', 'the browser cannot hold the clip while it is checked. Use the pk command', cause);
}

export class DiskSpool implements Spool {
  length = 0;
  #held: Promise<Held> | undefined;
  #written: Promise<File> | undefined;

  async append(bytes: Uint8Array): Promise<void> {
    const copy = new Uint8Array(bytes);
    this.length += copy.length;
    await this.#hold()
      .then(({ file }) => file.write(copy))
      .catch(noRoom);
  }

  async flush(): Promise<void> {
    await this.#finish();
  }

  async *read(offset?: number): Pieces {
    yield* piecesOfBlob(await this.#finish(), offset);
  }

  async close(): Promise<void> {
    const held = await this.#held?.catch(() => undefined);
    await held?.file.abort().catch(() => undefined);
    await held?.remove().catch(() => undefined);
  }

  #hold(): Promise<Held> {
    return (this.#held ??= hold());
  }

  #finish(): Promise<File> {
    return (this.#written ??= this.#hold()
      .then(({ file, handle }) => file.close().then(() => handle.getFile()))
      .catch(noRoom));
  }
}
