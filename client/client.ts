// The client as programs see it: the operations, over plain bytes and async iterables.
import { clone, concat, GiB, utf8 } from '../crypto/bytes.js';
import type { Pieces } from '../protocol/connection.js';
import { hasCode, PkError } from '../protocol/errors.js';
import { Slot } from '../protocol/slot.js';
import { formatSize } from '../protocol/units.js';
import { clear, type ClearOptions } from './clips/clear.js';
import { copy } from './clips/copy.js';
import type { CopyOptions, CopyResult } from './clips/draft.js';
import { history, list, type ChannelInfo, type HistoryEntry, type HistoryOptions } from './clips/history.js';
import type { ClipInfo } from './clips/info.js';
import { paste, type PasteOptions } from './clips/paste.js';
import { pin, pins, unpin, type PinOptions } from './clips/pins.js';
import { watch, type Arrival, type WatchOptions } from './clips/watch.js';
import { deliver, type Sink } from './content.js';
import type { CallOptions } from './context.js';
import { revoke, rotate, type Change, type ChangeOptions, type RevokeOptions } from './devices/change.js';
import type { GroupContext } from './devices/identity.js';
import type { InviteOptions, Paired } from './devices/inviter.js';
import { devices, type DeviceInfo, type DevicesOptions } from './devices/list.js';
import { invite } from './devices/pairing.js';
import { pull, type PullOptions } from './streams/pull.js';
import { push, type PushOptions, type PushResult } from './streams/push.js';

/** Text is sent as UTF-8. An iterable's buffers may be reused once it is asked for the next. */
export type Content = string | Uint8Array | AsyncIterable<Uint8Array>;

/** For the operations that return their content in one piece. */
export interface WholeOptions {
  /** Fail with `too-large` past this many bytes. The default is 1 GiB. */
  maxBytes?: number;
}

/** A clip that `watch` saw. Its content can be read until the next one is asked for. A read-once clip has none. */
export interface WatchedClip extends ClipInfo {
  bytes(options?: WholeOptions): Promise<Uint8Array>;
  stream(): AsyncIterable<Uint8Array>;
}

/** Each call makes its own connection, so there is nothing to close. Every failure is a `PkError`. */
export interface Client {
  /** Stores a clip on the relay. */
  copy(content: Content, options?: CopyOptions): Promise<CopyResult>;
  /** Returns the clip. */
  paste(options?: PasteOptions & WholeOptions): Promise<Uint8Array>;
  /** Yields the clip in verified pieces, in flat memory. */
  pasteStream(options?: PasteOptions): AsyncIterable<Uint8Array>;
  /** Returns the clip, and deletes it from the relay. */
  move(options?: PasteOptions & WholeOptions): Promise<Uint8Array>;
  /** As `pasteStream`. The clip is deleted when the iteration asks for more after the last piece. */
  moveStream(options?: PasteOptions): AsyncIterable<Uint8Array>;
  /** Streams `content` to those who are pulling. */
  push(content: Content, options?: PushOptions): Promise<PushResult>;
  /** Waits for one stream, and returns all of it. */
  pull(options?: PullOptions & WholeOptions): Promise<Uint8Array>;
  /** Waits for one stream, and yields it as it arrives. It is whole only if the iteration ends without an error. */
  pullStream(options?: PullOptions): AsyncIterable<Uint8Array>;
  /** The channels that hold a clip. */
  list(options?: CallOptions): Promise<ChannelInfo[]>;
  /** The channel's clips, newest first. */
  history(options?: HistoryOptions): Promise<HistoryEntry[]>;
  /** Makes a clip of the history a pin, which outlasts the channel's depth and the time to live. Returns the pin. */
  pin(options: PinOptions): Promise<HistoryEntry>;
  /** Deletes a pin. */
  unpin(options: Omit<PinOptions, 'pinned'>): Promise<void>;
  /** Deletes the channel's clip and its history, or with `item` or `id` that one clip. */
  clear(options?: ClearOptions): Promise<void>;
  /** Yields each new clip, in order, reconnecting for ever. */
  watch(options?: WatchOptions): AsyncIterable<WatchedClip>;
  /** Gives `onCode` a code for another machine, and resolves once that has joined. */
  invite(onCode: (code: string) => void | Promise<void>, options?: InviteOptions): Promise<Paired>;
  /** The group's enrolled devices. */
  devices(options?: DevicesOptions): Promise<DeviceInfo[]>;
  /** Removes the device with this name or fingerprint, and all that it added, and changes the keys. */
  revoke(name: string, options?: RevokeOptions): Promise<Change>;
  /** Changes the keys, and removes nobody. */
  rotate(options?: ChangeOptions): Promise<Change>;
}

export type Receive = (sink: Sink) => Promise<unknown>;

export function clientOver(context: GroupContext): Client {
  const pasting =
    (options: PasteOptions, move: boolean): Receive =>
    (sink) =>
      paste(context, () => sink, options, move);
  return {
    copy: (content, options = {}) => abortable(copy(context, toPieces(content), options), options),
    paste: (options = {}) => whole(pasting(options, false), options),
    pasteStream: (options = {}) => iterate(pasting(options, false), options),
    move: (options = {}) => whole(pasting(options, true), options),
    moveStream: (options = {}) => iterate(pasting(options, true), options),
    push: (content, options = {}) => abortable(push(context, toPieces(content), options), options),
    pull: (options = {}) => whole((sink) => pull(context, sink, options), options),
    pullStream: (options = {}) => iterate((sink) => pull(context, sink, options), options),
    list: (options = {}) => abortable(list(context, options), options),
    history: (options = {}) => abortable((options.pinned ? pins : history)(context, options), options),
    pin: (options) => abortable(pin(context, options), options),
    unpin: (options) => abortable(unpin(context, options), options).then(() => undefined),
    clear: (options = {}) => abortable(clear(context, options), options),
    invite: (onCode, options = {}) =>
      abortable(
        invite(context, ({ code }) => onCode(code), options),
        options,
      ),
    devices: (options = {}) => abortable(devices(context, options), options),
    revoke: (name, options = {}) => abortable(revoke(context, name, options), options),
    rotate: (options = {}) => abortable(rotate(context, options), options),
    async *watch(options = {}) {
      try {
        for await (const arrival of watch(context, options)) yield watchedClip(arrival);
      } catch (error) {
        throw typed(error, options);
      }
    },
  };
}

function watchedClip({ info, content }: Arrival): WatchedClip {
  const receive: Receive = async (sink) => {
    if (!content && info.once) throw new PkError('empty', 'the clip can be read only once, by a paste');
    if (!content) throw new PkError('too-large', 'the clip is over maxSize');
    await deliver(content(), sink, undefined);
  };
  return { ...info, bytes: (options = {}) => whole(receive, options), stream: () => iterate(receive, {}) };
}

export async function* toPieces(content: Content): Pieces {
  if (typeof content === 'string') yield utf8(content);
  else if (content instanceof Uint8Array) yield content;
  else yield* content;
}

/** Whatever an abort broke on its way, the caller sees one typed error. */
function typed(error: unknown, { signal }: CallOptions): unknown {
  if (!signal?.aborted || hasCode(error, 'aborted')) return error;
  return new PkError('aborted', 'the operation was cancelled', { cause: signal.reason });
}

export function abortable<Result>(work: Promise<Result>, options: CallOptions): Promise<Result> {
  return work.catch((error: unknown) => {
    throw typed(error, options);
  });
}

export async function whole(receive: Receive, options: CallOptions & WholeOptions): Promise<Uint8Array> {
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

export async function* iterate(
  receive: Receive,
  options: CallOptions,
): AsyncGenerator<Uint8Array, void, undefined> {
  const slot = new Slot<Uint8Array>();
  const sink: Sink = { write: (piece) => slot.put(clone(piece)), finish: () => Promise.resolve() };
  const received = abortable(receive(sink), options).then(
    () => slot.close(),
    (error: unknown) => slot.fail(error as Error),
  );
  try {
    yield* slot;
  } finally {
    slot.fail(new PkError('aborted', 'the iteration was ended early'));
    await received;
  }
}
