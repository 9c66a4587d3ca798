// The two ends of a transfer on the user's side: content that goes in, and a sink that takes it out.
import { Collector } from '../crypto/bytes.js';
import { untilAborted } from '../protocol/abort.js';
import type { Pieces } from '../protocol/connection.js';
import { describe, failure, hasCode, PkError } from '../protocol/errors.js';

/** Where received content goes. It is given only bytes that have verified. */
export interface Sink {
  /** `piece` is borrowed until this resolves. */
  write(piece: Uint8Array): Promise<void>;
  /** The content is whole. Once this resolves, the sender or the relay may be told so. */
  finish(): Promise<void>;
  /** Offered by a sink that may hold the start of this clip from an earlier process. */
  readonly checkpoints?: Checkpoints;
}

/** Whether `content` is the clip's full chunk at `index`, which `signature` was noted for. */
export type IsChunk = (index: number, content: Uint8Array, signature: Uint8Array) => boolean;

export interface Checkpoints {
  /** Returns how many of the chunks that it holds pass `isChunk`. Writes then go on from there. */
  recover(isChunk: IsChunk): Promise<number>;
  /** Told of each full chunk, before its content is written. */
  note(index: number, signature: Uint8Array): void;
}

/** The non-empty pieces of `content`. It stops waiting for a piece when `signal` aborts. */
export async function* readContent(content: Pieces, signal: AbortSignal | undefined): Pieces {
  const iterator = content[Symbol.asyncIterator]();
  try {
    for (;;) {
      const next = await untilAborted(iterator.next(), signal).catch((error: unknown) => {
        if (signal?.aborted || hasCode(error, 'input')) throw error;
        // Even pk's own errors are wrapped: a cut in the input's connection is not a cut in this one.
        throw new PkError('input', `cannot read the input: ${describe(error)}`, { cause: error });
      });
      if (next.done) return;
      if (!(next.value instanceof Uint8Array))
        throw new PkError('input', 'the input gave something other than bytes');
      if (next.value.length > 0) yield next.value;
    }
  } finally {
    // Not awaited: it would queue behind a read that may never end.
    iterator.return?.().catch(() => undefined);
  }
}

export async function* counting(pieces: Pieces, onCount: (bytes: number) => void): Pieces {
  let bytes = 0;
  for await (const piece of pieces) {
    onCount((bytes += piece.length));
    yield piece;
  }
}

// eslint-disable-next-line @typescript-eslint/require-await
export async function* piecesOfBytes(bytes: Uint8Array): Pieces {
  yield bytes;
}

/** The caller knows that it is small enough for memory. */
export async function collect(pieces: Pieces): Promise<Uint8Array> {
  const whole = new Collector();
  for await (const piece of pieces) whole.append(piece);
  return whole.bytes;
}

/** Writes all of `content` to `sink` and finishes it. Returns the number of bytes. */
export async function deliver(content: Pieces, sink: Sink, signal: AbortSignal | undefined): Promise<number> {
  const output = (work: Promise<void>): Promise<void> =>
    untilAborted(work, signal).catch((error: unknown) => {
      throw signal?.aborted ? error : failure('output', 'cannot write the output', error);
    });
  let bytes = 0;
  for await (const piece of content) {
    await output(sink.write(piece));
    bytes += piece.length;
  }
  await output(sink.finish());
  return bytes;
}

/** A sink that gathers all in `whole`. The caller knows that it is small enough for memory. */
export const collectingIn = (whole: Collector, finish = (): Promise<void> => Promise.resolve()): Sink => ({
  write: (piece) => Promise.resolve(whole.append(piece)),
  finish,
});
