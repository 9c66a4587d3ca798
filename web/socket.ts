// A `Connection` over the browser's WebSocket.
import { NO_BYTES, slicesOf } from '../crypto/bytes.js';
import { Deadline } from '../io/deadline.js';
import { onAbort } from '../protocol/abort.js';
import { MAX_WEBSOCKET_MESSAGE, PACING, type Connection, type Patience } from '../protocol/connection.js';
import { connectionClosed, PkError } from '../protocol/errors.js';
import { formatDuration } from '../protocol/units.js';
import { discard } from './discard.js';

/** A browser takes any amount to send and tells nobody when it has gone, so a writer watches the backlog. */
const BACKLOG = 64 * MAX_WEBSOCKET_MESSAGE;
const BACKLOG_CHECK = 10;
/** Only a relay that ignores the pacing gets this far. The connection then ends as if it were cut. */
const MAX_UNREAD = 4 * PACING.window;

class BrowserConnection implements Connection {
  readonly #socket: WebSocket;
  readonly #arrived: Uint8Array[] = [];
  /** The piece that the reader has borrowed. */
  #lent: Uint8Array | undefined;
  #unread = 0;
  /** Bytes that have been read, and for which the relay has not yet been given room. */
  #owed = 0;
  #failure: Error | undefined;
  #wake = (): void => undefined;
  readonly #readDeadline = new Deadline((waited) =>
    this.close(new PkError('timeout', `nothing arrived for ${formatDuration(waited)}`)),
  );
  readonly #writeDeadline = new Deadline((waited) =>
    this.close(new PkError('timeout', `the relay took no data for ${formatDuration(waited)}`)),
  );

  constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.binaryType = 'arraybuffer';
    socket.onclose = () => this.#wake();
    socket.onmessage = ({ data }) => {
      if (!(data instanceof ArrayBuffer) || data.byteLength === 0) return;
      this.#arrived.push(new Uint8Array(data));
      if ((this.#unread += data.byteLength) > MAX_UNREAD) socket.close();
      this.#wake();
    };
  }

  read = async (): Promise<Uint8Array | undefined> => {
    discard(this.#lent);
    this.#lent = undefined;
    while (!this.#failure && this.#arrived.length === 0 && this.#socket.readyState !== WebSocket.CLOSED) {
      this.#readDeadline.start();
      await new Promise<void>((resolve) => (this.#wake = resolve));
      this.#readDeadline.stop();
    }
    if (this.#failure) throw this.#failure;
    const piece = (this.#lent = this.#arrived.shift());
    this.#unread -= piece?.length ?? 0;
    this.#owed += piece?.length ?? 0;
    for (; this.#owed >= PACING.step && this.#socket.readyState === WebSocket.OPEN; this.#owed -= PACING.step)
      this.#socket.send(NO_BYTES as Uint8Array<ArrayBuffer>);
    return piece;
  };

  async write(parts: readonly Uint8Array[]): Promise<void> {
    this.#checkOpen();
    for (const slice of slicesOf(parts, MAX_WEBSOCKET_MESSAGE))
      this.#socket.send(slice as Uint8Array<ArrayBuffer>);
    this.#writeDeadline.start();
    try {
      for (; this.#socket.bufferedAmount > BACKLOG; this.#checkOpen())
        await new Promise((resolve) => setTimeout(resolve, BACKLOG_CHECK));
    } finally {
      this.#writeDeadline.stop();
    }
  }

  setPatience({ read, write }: Patience): void {
    if (read !== undefined) this.#readDeadline.setLength(read);
    if (write !== undefined) this.#writeDeadline.setLength(write);
  }

  /** A WebSocket always sends what is queued before it closes. */
  finish(reason: Error): Promise<void> {
    return Promise.resolve(this.close(reason));
  }

  close(reason: Error = connectionClosed()): void {
    this.#failure ??= reason;
    this.#socket.close();
    this.#wake();
  }

  #checkOpen(): void {
    if (this.#failure || this.#socket.readyState !== WebSocket.OPEN)
      throw this.#failure ?? connectionClosed();
  }
}

function open(url: URL, signal: AbortSignal): Promise<Connection> {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(url, PACING.name);
    const stopListening = onAbort(signal, () => socket.close());
    socket.onclose = () => reject(new Error('it does not answer'));
    socket.onopen = () => {
      stopListening();
      resolve(new BrowserConnection(socket));
    };
  });
}

let hasFailed = false;

/** Firefox delays a WebSocket by up to a minute after several have failed, so plain requests wait out an outage. */
export async function connectWebSocket(url: URL, signal: AbortSignal): Promise<Connection> {
  if (hasFailed) {
    const answer = await fetch('icon.svg', { method: 'HEAD', cache: 'no-store', signal }).catch(
      () => undefined,
    );
    if (!answer || answer.status >= 500) throw new Error('it does not answer');
  }
  try {
    const connection = await open(url, signal);
    hasFailed = false;
    return connection;
  } catch (error) {
    hasFailed = true;
    throw error;
  }
}
