// Content that the page holds, as Blobs.
import type { Sink } from '../client/content.js';
import { MAX_HELD_BY_PAGE } from '../client/links/page-limit.js';
import { Collector, MiB } from '../crypto/bytes.js';
import type { Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import type { Spool } from '../protocol/spool.js';
import { formatSize } from '../protocol/units.js';
import { discard } from './discard.js';

/** Up to this size, content is simply held. Anything larger goes to the disk as it comes, where the browser allows. */
export const SMALL = 32 * MiB;

/** For content that has no way to the disk. */
export function checkSize(size: number, margin = 0): void {
  if (size <= MAX_HELD_BY_PAGE + margin) return;
  const where = isSecureContext ? 'In this browser window' : 'Over plain HTTP';
  throw new PkError(
    'too-large',
    `${where}, a page can hold up to ${formatSize(MAX_HELD_BY_PAGE)}, and this is more. The pk command takes any size`,
  );
}

export async function* piecesOfBlob(blob: Blob, start = 0): Pieces {
  for (let offset = start; offset < blob.size; offset += MiB) {
    const piece = new Uint8Array(await blob.slice(offset, offset + MiB).arrayBuffer());
    // Not every browser notices that a file has shrunk since it was picked.
    if (piece.length < Math.min(MiB, blob.size - offset))
      throw new PkError('input', 'the file changed while it was read');
    yield piece;
    discard(piece);
  }
}

/** It serves as a spool, and as a sink. */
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
    return Promise.resolve(checkSize(this.length, MiB));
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
