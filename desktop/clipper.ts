// Clipper's input: whatever is written to a local socket, up to its end, is a copy.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { isLoopback } from '../client/node/endpoint.js';
import { Collector, toHex } from '../crypto/bytes.js';
import { formatAddress, parseAddress } from '../io/address.js';
import { failure, PkError, systemCode } from '../protocol/errors.js';
import { formatSize, SECOND } from '../protocol/units.js';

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

async function listenOnSocket(server: net.Server, file: string): Promise<void> {
  if (fs.lstatSync(file, { throwIfNoEntry: false })?.isSocket()) {
    const probe = net.connect(file);
    const isStale = await once(probe, 'connect').then(
      () => false,
      (error: unknown) => systemCode(error) === 'ECONNREFUSED',
    );
    probe.destroy();
    if (isStale) fs.unlinkSync(file);
  }
  // The socket is made within this call, and is private from its first moment.
  const mask = process.umask(0o177);
  server.listen(file);
  process.umask(mask);
  await once(server, 'listening');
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
    if (/[/\\]/.test(place) || !/(?:^|:)\d+$/.test(place)) {
      // A longer path would be cut short without a word.
      if (Buffer.byteLength(place) > 103) throw new PkError('limit', "a socket's path is 103 bytes at most");
      await listenOnSocket(server, place);
      return { address: place, close };
    }
    const { host, port } = parseAddress(place.includes(':') ? place : `:${place}`, '-clipper');
    if (!isLoopback(host))
      throw new PkError(
        'invalid',
        '-clipper has no authentication, so it listens only on loopback. Reach it with ssh -R',
      );
    await once(server.listen(port, host === '' || host === 'localhost' ? '127.0.0.1' : host), 'listening');
    const bound = server.address() as net.AddressInfo;
    return { address: formatAddress({ host: bound.address, port: bound.port }), close };
  } catch (error) {
    throw failure('clipboard', `cannot listen on ${place} for -clipper`, error);
  }
}
