export { bytesToHex as toHex, hexToBytes as fromHex } from '@noble/hashes/utils.js';

export const NO_BYTES: Uint8Array = new Uint8Array(0);
export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const encoder = new TextEncoder();

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function totalLength(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(totalLength(parts));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** Views of `parts`, none longer than `size`. */
export function slicesOf(parts: readonly Uint8Array[], size: number): readonly Uint8Array[] {
  if (parts.every((part) => part.length <= size)) return parts;
  return parts.flatMap((part) =>
    Array.from({ length: Math.ceil(part.length / size) }, (_, i) => part.subarray(i * size, (i + 1) * size)),
  );
}

/** Always a copy. `slice` is not: on a Node `Buffer` it returns a view. */
export function clone(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}

/** Little-endian, as every integer on the wire is. */
function unsigned(value: number, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  for (let i = 0, rest = value; i < size; i++, rest = Math.floor(rest / 256)) bytes[i] = rest % 256;
  return bytes;
}

export const u8 = (value: number): Uint8Array => unsigned(value, 1);
export const u16 = (value: number): Uint8Array => unsigned(value, 2);
export const u32 = (value: number): Uint8Array => unsigned(value, 4);
export const u64 = (value: number): Uint8Array => unsigned(value, 8);

/** Reads all of `bytes` as a little-endian integer. It saturates at 2^53 - 1, which is past every limit. */
export function readUint(bytes: Uint8Array): number {
  const value = bytes.reduceRight((sum, byte) => sum * 256 + byte, 0);
  return Math.min(value, Number.MAX_SAFE_INTEGER);
}

/** A buffer that is reused from call to call, and grows only as far as it is asked to. */
export class Scratch {
  #bytes = NO_BYTES;

  /** The result holds leftovers, and is overwritten by the next call. */
  take(length: number): Uint8Array {
    if (this.#bytes.length < length) this.#bytes = new Uint8Array(length);
    return this.#bytes.subarray(0, length);
  }
}

/** Collects pieces in one buffer, since a million tiny arrays would cost far more than their bytes. */
export class Collector {
  #buffer = NO_BYTES;
  #length = 0;

  /** A view, which a later `append` may leave behind. */
  get bytes(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  append(piece: Uint8Array): void {
    const needed = this.#length + piece.length;
    if (needed > this.#buffer.length) {
      const larger = new Uint8Array(Math.max(needed, 2 * this.#length));
      larger.set(this.bytes);
      this.#buffer = larger;
    }
    this.#buffer.set(piece, this.#length);
    this.#length = needed;
  }

  /** Keeps the memory for what is appended next. */
  clear(): void {
    this.#length = 0;
  }
}
