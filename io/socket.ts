// A `Connection` over a Node stream. A TCP socket reads into one reused buffer.
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { KiB, MiB, slicesOf, totalLength } from '../crypto/bytes.js';
import { onAbort } from '../protocol/abort.js';
import type { Connection, Patience } from '../protocol/connection.js';
import { connectionClosed, describe, PkError } from '../protocol/errors.js';
import { formatDuration, SECOND } from '../protocol/units.js';
import type { Address } from './address.js';
import { Deadline } from './deadline.js';

/** Short enough to hold a NAT mapping open under a client that waits in silence. */
const KEEP_ALIVE = 15 * SECOND;

/** A connection starts with a small buffer, and earns a larger one by filling it. */
const FIRST_BUFFER = KiB;
/** A full chunk fits, with its frame. */
const LARGEST_BUFFER = MiB + KiB;

/** Up to here, joining the parts costs less than Node's way of writing several. */
const SMALL_WRITE = 4 * KiB;

interface Pending<Value> {
  resolve(value: Value): void;
  reject(error: Error): void;
}

export function keepAlive(socket: net.Socket): net.Socket {
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE);
}

/** A socket that is given its `from` port lets another socket dial from that port too. */
export function dialOptions({ host, port }: Address, from?: Partial<Address>): net.TcpNetConnectOpts {
  // Node abandons an address when its turn is over. Its default of 250 ms fails on a link with a longer round trip.
  return {
    host: host || 'localhost',
    port,
    localAddress: from?.host,
    localPort: from?.port,
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE,
    autoSelectFamily: true,
    autoSelectFamilyAttemptTimeout: 1500,
  };
}

export function endsOf(socket: net.Socket): { local: Address; remote: Address } | undefined {
  const { localAddress, localPort, remoteAddress, remotePort } = socket;
  if (!localAddress || !localPort || !remoteAddress || !remotePort) return undefined;
  const plain = (host: string): string => host.replace(/^::ffff:(?=\d+\.)|%.*/i, '');
  return {
    local: { host: plain(localAddress), port: localPort },
    remote: { host: plain(remoteAddress), port: remotePort },
  };
}

export class SocketConnection implements Connection {
  readonly socket: Duplex;
  readonly #largestWrite: number;
  #buffer = new Uint8Array(FIRST_BUFFER);
  #unclaimed: Uint8Array | undefined;
  #ended = false;
  #failure: Error | undefined;
  #reading: Pending<Uint8Array | undefined> | undefined;
  readonly #writing = new Set<Pending<void>>();
  readonly #readDeadline = new Deadline((waited) => {
    this.close(new PkError('timeout', `nothing arrived for ${formatDuration(waited)}`));
  });
  readonly #writeDeadline = new Deadline((waited) => {
    this.close(new PkError('timeout', `the peer took no data for ${formatDuration(waited)}`));
  });

  /** `create` makes a socket that reads through `onread`, or returns a paused one that emits `data`. */
  constructor(create: (onread: net.OnReadOpts) => Duplex, largestWrite = Infinity) {
    this.#largestWrite = largestWrite;
    this.socket = create({
      buffer: () => this.#buffer,
      callback: (length, buffer) => {
        if (this.#failure) return true;
        if (length === buffer.length && length < LARGEST_BUFFER) {
          this.#buffer = new Uint8Array(Math.min(length * 32, LARGEST_BUFFER));
        }
        this.#deliver(buffer.subarray(0, length));
        return false;
      },
    });
    this.socket.on('data', (piece: Uint8Array) => {
      if (this.#failure || piece.length === 0) return;
      this.socket.pause();
      this.#deliver(piece);
    });
    this.socket.on('end', () => {
      this.#ended = true;
      if (this.#reading) this.#deliver(undefined);
    });
    this.socket.on('close', () => {
      if (!this.#ended) this.close();
    });
    this.socket.on('error', (cause) => {
      this.close(new PkError('connection-lost', describe(cause), { cause }));
    });
  }

  ends = (): ReturnType<typeof endsOf> =>
    this.socket instanceof net.Socket ? endsOf(this.socket) : undefined;

  read = (): Promise<Uint8Array | undefined> => {
    if (this.#failure) return Promise.reject(this.#failure);
    const piece = this.#unclaimed;
    this.#unclaimed = undefined;
    if (piece || this.#ended) return Promise.resolve(piece);
    return new Promise((resolve, reject) => {
      this.#reading = { resolve, reject };
      this.#readDeadline.start();
      this.socket.resume();
    });
  };

  #deliver(piece: Uint8Array | undefined): void {
    this.#readDeadline.stop();
    if (this.#reading) this.#reading.resolve(piece);
    else this.#unclaimed = piece;
    this.#reading = undefined;
  }

  write(parts: readonly Uint8Array[]): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const pending = { resolve, reject };
      this.#writing.add(pending);
      const written = (cause?: Error | null): void => {
        if (cause) this.close(new PkError('connection-lost', describe(cause), { cause }));
        this.#writing.delete(pending);
        if (this.#writing.size === 0) this.#writeDeadline.stop();
        else this.#writeDeadline.start();
        resolve();
      };
      if (totalLength(parts) <= Math.min(SMALL_WRITE, this.#largestWrite)) {
        this.socket.write(Buffer.concat(parts), written);
      } else {
        this.socket.cork();
        const slices = slicesOf(parts, this.#largestWrite);
        slices.forEach((slice, index) =>
          this.socket.write(slice, index === slices.length - 1 ? written : undefined),
        );
        this.socket.uncork();
      }
      // Most writes are taken at once, and need no timer.
      if (this.#writing.size === 1 && this.socket.writableLength > 0) this.#writeDeadline.start();
    });
  }

  setPatience({ read, write }: Patience): void {
    if (read !== undefined) this.#readDeadline.setLength(read);
    if (write !== undefined) this.#writeDeadline.setLength(write);
  }

  async finish(reason: Error, patience: number): Promise<void> {
    if (this.#failure || this.socket.destroyed) return this.close(reason);
    this.#refuseCalls(reason);
    const closed = new Promise((resolve) => this.socket.once('close', resolve));
    const deadline = new Deadline(() => this.close(), patience).start();
    this.socket.end().resume();
    await closed;
    deadline.stop();
  }

  close(reason: Error = connectionClosed()): void {
    if (!this.#failure) this.#refuseCalls(reason);
    this.#writeDeadline.stop();
    for (const pending of this.#writing) pending.reject(reason);
    this.#writing.clear();
    // A command that is done exits first, and is spared a millisecond of Node's cleaning up.
    process.nextTick(() => this.socket.destroy());
  }

  #refuseCalls(reason: Error): void {
    this.#failure = reason;
    this.#readDeadline.stop();
    this.#reading?.reject(reason);
    this.#reading = undefined;
  }
}

/** Resolves once connected. Aborting `signal` ends the attempt, and means nothing after it. */
export function connectSocket(
  address: Address,
  signal: AbortSignal,
  from?: Partial<Address>,
): Promise<SocketConnection> {
  return new Promise((resolve, reject) => {
    const connection = new SocketConnection((onread) =>
      net.connect({ ...dialOptions(address, from), onread }),
    );
    const stopListening = onAbort(signal, (reason) => {
      connection.close();
      reject(reason);
    });
    connection.socket.once('error', reject).once('connect', () => {
      stopListening();
      resolve(connection);
    });
  });
}

/** Takes over a socket that a server accepted with `pauseOnConnect`. */
export function adoptSocket(accepted: net.Socket): SocketConnection {
  // A server has no `onread` option, so the handle moves to a socket that has one, as Node's own
  // cluster module moves handles. Where a runtime hides its handles, `data` events do the same job.
  const owner = accepted as net.Socket & { _handle?: object | null };
  const handle = owner._handle;
  if (!handle) return new SocketConnection(() => keepAlive(accepted));
  owner._handle = null;
  accepted.destroy();
  return new SocketConnection((onread) => {
    const options = { handle, onread, allowHalfOpen: true, pauseOnCreate: true };
    return keepAlive(new net.Socket(options));
  });
}
