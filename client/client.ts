// The client as programs see it: the operations, over plain bytes and async iterables.
import { clone, concat, GiB, utf8 } from '../crypto/bytes.js';
import type { Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import { Handoff } from '../protocol/handoff.js';
import { formatSize } from '../protocol/units.js';
import type { Sink } from './content.js';
import type { CallOptions, Context } from './context.js';
import { copy, type CopyResult } from './copy.js';
import { paste } from './paste.js';
import { pull, type PullOptions } from './pull.js';
import { push, type PushResult } from './push.js';
import type { StreamOptions } from './stream-limits.js';

/** Text is sent as UTF-8. An iterable's buffers may be reused once it is asked for the next. */
export type Content = string | Uint8Array | AsyncIterable<Uint8Array>;

/** For the operations that return their content in one piece. */
export interface WholeOptions {
  /** Fail with `too-large` past this many bytes. The default is 1 GiB. */
  maxBytes?: number;
}

/** Each call makes its own connection, so there is nothing to close. Every failure is a `PkError`. */
export interface Client {
  /** Stores a clip on the relay. */
  copy(content: Content, options?: CallOptions): Promise<CopyResult>;
  /** Returns the clip. */
  paste(options?: CallOptions & WholeOptions): Promise<Uint8Array>;
  /** Yields the clip in verified pieces, in flat memory. */
  pasteStream(options?: CallOptions): AsyncIterable<Uint8Array>;
  /** Returns the clip, and deletes it from the relay. */
  move(options?: CallOptions & WholeOptions): Promise<Uint8Array>;
  /** As `pasteStream`, and deletes the clip from the relay. */
  moveStream(options?: CallOptions): AsyncIterable<Uint8Array>;
  /** Streams `content` to those who are pulling. */
  push(content: Content, options?: StreamOptions): Promise<PushResult>;
  /** Waits for one stream, and returns all of it. */
  pull(options?: PullOptions & WholeOptions): Promise<Uint8Array>;
  /** Waits for one stream, and yields it as it arrives. It is whole only if the iteration ends without an error. */
  pullStream(options?: PullOptions): AsyncIterable<Uint8Array>;
}

type Receive = (sink: Sink) => Promise<unknown>;

export function clientOver(context: Context): Client {
  return {
    copy: (content, options = {}) => abortable(copy(context, toPieces(content), options), options),
    paste: (options = {}) => whole((sink) => paste(context, sink, options, false), options),
    pasteStream: (options = {}) => iterate((sink) => paste(context, sink, options, false), options),
    move: (options = {}) => whole((sink) => paste(context, sink, options, true), options),
    moveStream: (options = {}) => iterate((sink) => paste(context, sink, options, true), options),
    push: (content, options = {}) => abortable(push(context, toPieces(content), options), options),
    pull: (options = {}) => whole((sink) => pull(context, sink, options), options),
    pullStream: (options = {}) => iterate((sink) => pull(context, sink, options), options),
  };
}

async function* toPieces(content: Content): Pieces {
  if (typeof content === 'string') yield utf8(content);
  else if (content instanceof Uint8Array) yield content;
  else yield* content;
}

/** Whatever an abort broke on its way, the caller sees one typed error. */
async function abortable<Result>(work: Promise<Result>, { signal }: CallOptions): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    throw signal?.aborted
      ? new PkError('aborted', 'the operation was cancelled', { cause: signal.reason })
      : error;
  }
}

async function whole(receive: Receive, options: CallOptions & WholeOptions): Promise<Uint8Array> {
  const { maxBytes = GiB } = options;
  const pieces: Uint8Array[] = [];
  let size = 0;
  const write = (piece: Uint8Array): Promise<void> => {
    size += piece.length;
    if (size > maxBytes)
      return Promise.reject(
        new PkError('too-large', `the content is over maxBytes, ${formatSize(maxBytes)}`),
      );
    pieces.push(clone(piece));
    return Promise.resolve();
  };
  await abortable(receive({ write, finish: () => Promise.resolve() }), options);
  return concat(pieces);
}

async function* iterate(receive: Receive, options: CallOptions): AsyncGenerator<Uint8Array, void, undefined> {
  const handoff = new Handoff<Uint8Array>();
  const sink: Sink = { write: (piece) => handoff.put(clone(piece)), finish: () => Promise.resolve() };
  const received = abortable(receive(sink), options).then(
    () => handoff.close(),
    (error: unknown) => handoff.fail(error as Error),
  );
  try {
    yield* handoff;
  } finally {
    handoff.fail(new PkError('aborted', 'the iteration was ended early'));
    await received;
  }
}
