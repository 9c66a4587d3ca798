// Content of any size as Blobs, which a browser moves to disk when it needs to.
import type { Sink } from '../client/content.js';
import { Collector, MiB } from '../crypto/bytes.js';
import type { Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import type { Spool } from '../protocol/spool.js';
import { formatSize } from '../protocol/units.js';

export const MAX_SIZE = 512 * MiB;

export function checkSize(size: number, what: string, command = 'the pk command'): void {
  if (size > MAX_SIZE) {
    throw new PkError(
      'too-large',
      `${what} is ${formatSize(size)}, and this page handles up to ${formatSize(MAX_SIZE)}. Use ${command} for it`,
    );
  }
}

export async function* piecesOfBlob(blob: Blob, start = 0): Pieces {
  for (let offset = start; offset < blob.size; offset += MiB)
    yield new Uint8Array(await blob.slice(offset, offset + MiB).arrayBuffer());
}

/** It serves as the client's spool, and as the sink for what the user receives. */
export class BlobBuilder implements Spool, Sink {
  length = 0;
  #parts: Blob[] = [];
  #recent = new Collector();

  /** Its type makes a browser save it, and never show or run it. */
  get blob(): Blob {
    return new Blob([...this.#parts, this.#recent.bytes as Uint8Array<ArrayBuffer>], {
      type: 'application/octet-stream',
    });
  }

  append(bytes: Uint8Array): Promise<void> {
    this.length += bytes.length;
    this.#recent.append(bytes);
    if (this.#recent.bytes.length >= MiB) {
      this.#parts.push(new Blob([this.#recent.bytes as Uint8Array<ArrayBuffer>]));
      this.#recent = new Collector();
    }
    // The margin is for what a blob has beside its content.
    return Promise.resolve(checkSize(this.length - MiB, 'the clip'));
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.append(bytes);
  }

  flush(): Promise<void> {
    return Promise.resolve();
  }

  /** A browser that has run out of room says so only when the Blob is read. A read-once clip depends on knowing. */
  async finish(): Promise<void> {
    await this.blob.slice(-1).arrayBuffer();
  }

  read(offset?: number): Pieces {
    return piecesOfBlob(this.blob, offset);
  }

  close(): Promise<void> {
    this.#parts = [];
    return Promise.resolve();
  }
}
