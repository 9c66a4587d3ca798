// Clipper's input: whatever is written to a local socket, up to its end, is a copy.

import net from 'node:net';
import { isLoopback } from '../../client/node/endpoint.js';
import { Collector, toHex } from '../../crypto/bytes.js';
import { failure, PkError } from '../../protocol/errors.js';
import { formatSize, SECOND } from '../../protocol/units.js';
import { listenAt, parsePlace } from './listen.js';

const MAX_CONNECTIONS = 8;
const IDLE_TIME = 10 * SECOND;

/** A page cannot write raw bytes to a port, but it can make a browser open one with HTTP, TLS or STUN. */
export function isFromBrowser(bytes: Uint8Array): boolean {
  const end = bytes.indexOf(0x0a);
  const line = Buffer.from(end < 0 ? bytes : bytes.subarray(0, end)).toString('latin1');
  // The second pattern is a request that was cut off within a long address.
  const isHttp =
    /^[\w!#$%&'*+.^`|~-]{1,64} \S+ HTTP\/\d/.test(line) || /^(?:GET|HEAD|POST|OPTIONS) \/\S{500}/.test(line);
  return isHttp || /^1603|^.{8}(?:.{4})?2112a442/.test(toHex(bytes.subarray(0, 10)));
}

export interface ClipperOptions {
  maxBytes: number;
  onCopy: (bytes: Uint8Array) => void;
  onRefusal: (reason: string) => void;
}

function serve(socket: net.Socket, { maxBytes, onCopy, onRefusal }: ClipperOptions): void {
  const received = new Collector();
  const refuse = (reason: string): void => {
    socket.destroy();
    onRefusal(`an input to -clipper was refused: ${reason}`);
  };
  const refuseBrowser = (): boolean =>
    isFromBrowser(received.bytes) && (refuse('it looks like a request from a web page'), true);
  socket
    .on('error', () => undefined)
    .setTimeout(IDLE_TIME, () => refuse('it did not end within 10 s. Give nc the -N option'));
  socket.on('data', (piece) => {
    const isFirst = received.bytes.length === 0;
    if (received.bytes.length + piece.length > maxBytes)
      return refuse(`it is over ${formatSize(maxBytes)}, the [Sync] MaxBytes`);
    received.append(piece);
    if (isFirst) refuseBrowser();
  });
  socket.on('end', () => received.bytes.length === 0 || refuseBrowser() || onCopy(received.bytes));
}

/** `place` is a port, a loopback `host:port`, or a socket's path. Returns where it listens, and a way to stop. */
export async function listenClipper(
  place: string,
  options: ClipperOptions,
): Promise<{ address: string; close: () => void }> {
  const server = net.createServer((socket) => serve(socket, options));
  server.maxConnections = MAX_CONNECTIONS;
  const close = (): void => void server.close();
  try {
    const parsed = parsePlace(place, '-clipper');
    if (typeof parsed !== 'string' && !isLoopback(parsed.host))
      throw new PkError(
        'invalid',
        '-clipper has no authentication, so it listens only on loopback. Reach it with ssh -R',
      );
    return { address: await listenAt(server, parsed), close };
  } catch (error) {
    throw failure('clipboard', `cannot listen on ${place} for -clipper`, error);
  }
}
