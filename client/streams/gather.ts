import type { Pieces } from '../../protocol/connection.js';

/** Too short for a person to notice, and long enough for a busy pipe to deliver much more. */
const LINGER = 8;

/**
 * Regroups `content` into pieces of at most `size`, each leaving within 8 ms of its first byte.
 * A pipe gives 64 KiB at a time, and a signature for each of those would cost more than the cipher.
 */
export async function* gather(content: Pieces, size: number): Pieces {
  const iterator = content[Symbol.asyncIterator]();
  const buffer = new Uint8Array(size);
  let filled = 0;
  let due: Promise<undefined> | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const flush = (): Uint8Array => {
    clearTimeout(timer);
    due = undefined;
    const piece = buffer.subarray(0, filled);
    filled = 0;
    return piece;
  };

  try {
    for (;;) {
      const reading = iterator.next();
      let next = await (due ? Promise.race([reading, due]) : reading);
      if (!next) {
        yield flush();
        next = await reading;
      }
      if (next.done) break;
      let piece = next.value;
      // A full piece can pass uncopied, and so can those after it.
      if (piece.length === size && filled > 0) yield flush();
      while (piece.length > 0) {
        const taken = piece.subarray(0, size - filled);
        piece = piece.subarray(taken.length);
        if (taken.length === size) {
          yield taken;
          continue;
        }
        buffer.set(taken, filled);
        filled += taken.length;
        if (filled === size) yield flush();
      }
      if (filled > 0)
        due ??= new Promise((resolve) => (timer = setTimeout(() => resolve(undefined), LINGER)));
    }
    if (filled > 0) yield flush();
  } finally {
    clearTimeout(timer);
    iterator.return?.().catch(() => undefined);
  }
}
