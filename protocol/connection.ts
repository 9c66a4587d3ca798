/**
 * Bytes in pieces. Everywhere in pk a piece is borrowed: its buffer may be reused once the
 * next piece is asked for, so whoever keeps one copies it.
 */
export type Pieces = AsyncIterable<Uint8Array>;

/** Gives the next piece, which is never empty, or `undefined` at the end. One call at a time. */
export type Source = () => Promise<Uint8Array | undefined>;

/** How long a pending read or write may make no progress, in milliseconds. `Infinity` is for ever. */
export interface Patience {
  read?: number;
  write?: number;
}

/** An empty host means every interface to a listener, and this machine to a client. */
export interface Address {
  host: string;
  port: number;
}

/** A reliable byte stream to one peer. It fails with `connection-lost` or `timeout`. */
export interface Connection {
  read: Source;
  /** Resolves once `parts` may be reused. Overlapping calls are sent whole, in order. */
  write(parts: readonly Uint8Array[]): Promise<void>;
  /** Also applies to a read or write that is pending, counted from now. */
  setPatience(patience: Patience): void;
  /**
   * Closes politely: sends what is queued, and discards input until the peer closes too or `patience`
   * runs out. Closing on unread input would reset the connection, and could destroy the last message.
   * A pending read, and later calls, fail with `reason`.
   */
  finish(reason: Error, patience: number): Promise<void>;
  /** Releases the connection. Pending and later calls fail with `reason`. */
  close(reason?: Error): void;
  /** Its two addresses, if it runs over TCP and they are known. */
  ends?(): { local: Address; remote: Address } | undefined;
}

export async function* piecesOf(source: Source): Pieces {
  for (let piece; (piece = await source());) yield piece;
}

/** Over a WebSocket, the stream is cut into binary messages of at most this size. */
export const MAX_WEBSOCKET_MESSAGE = 64 * 1024;

/**
 * A browser takes all that a WebSocket brings, however slowly its page reads. Under this subprotocol the page is
 * sent `window` bytes at first, and `step` more for each empty message that it sends.
 */
export const PACING = { name: 'pk-paced.1', window: 8 * 1024 * 1024, step: 1024 * 1024 };
