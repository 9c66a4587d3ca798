// The outside of a default-channel stream: header, length-prefixed chunks, a zero, a signature.
import { KiB } from '../../crypto/bytes.js';
import { SIGNATURE_SIZE, TAG_SIZE } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';

export const STREAM_HEADER_SIZE = 32;
export const LENGTH_SIZE = 4;
export const MAX_STREAM_CHUNK = 64 * KiB;

/** The relay's one-byte answers. */
export const ACCEPTED = 1;
export const PushAnswer = { nobodyPulling: 0, anotherPush: 2 } as const;
export const PullAnswer = { underWay: 0, tooMany: 2 } as const;

export function checkChunkLength(length: number): void {
  if (length > MAX_STREAM_CHUNK) throw new PkError('protocol', 'a chunk of the stream is longer than 64 KiB');
}

/** Follows a stream's framing as it passes, so that a relay can forward whole reads without copying them. */
export class StreamScanner {
  /** The ciphertext and tags announced so far, which is what `MaxStreamBytes` counts. */
  sealedBytes = 0;
  #toSkip = STREAM_HEADER_SIZE;
  #length = 0;
  #lengthBytes = 0;
  #inSignature = false;

  get ended(): boolean {
    return this.#inSignature && this.#toSkip === 0;
  }

  /** Returns the part of `piece` that belongs to the stream: all of it, unless the stream ends inside it. */
  scan(piece: Uint8Array): Uint8Array {
    let offset = 0;
    while (offset < piece.length && !this.ended) {
      const skipped = Math.min(this.#toSkip, piece.length - offset);
      this.#toSkip -= skipped;
      offset += skipped;
      if (skipped === 0) this.#takeLengthByte(piece[offset++] ?? 0);
    }
    return piece.subarray(0, offset);
  }

  #takeLengthByte(byte: number): void {
    this.#length += byte * 256 ** this.#lengthBytes;
    if (++this.#lengthBytes < LENGTH_SIZE) return;
    checkChunkLength(this.#length);
    this.#inSignature = this.#length === 0;
    this.#toSkip = this.#inSignature ? SIGNATURE_SIZE : this.#length + TAG_SIZE;
    if (!this.#inSignature) this.sealedBytes += this.#toSkip;
    this.#length = this.#lengthBytes = 0;
  }
}
