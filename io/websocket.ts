// The same byte stream, carried in binary WebSocket messages whose boundaries mean nothing.
import type http from 'node:http';
import type net from 'node:net';
import type { Duplex } from 'node:stream';
import { createWebSocketStream, type WebSocket } from 'ws';
import { MAX_WEBSOCKET_MESSAGE, PACING } from '../protocol/connection.js';
import { endsOf, keepAlive, SocketConnection } from './socket.js';

/** Ciphertext does not compress, and a stranger must not make the relay buffer much. */
export const WEBSOCKET_OPTIONS = { perMessageDeflate: false, maxPayload: MAX_WEBSOCKET_MESSAGE };

/** Holds each write back until the page has room for it. */
function pace(stream: Duplex, webSocket: WebSocket): void {
  const send = stream._write.bind(stream);
  let room = PACING.window;
  let held: (() => void) | undefined;
  stream._write = (piece: Uint8Array, encoding, done): void => {
    held = room < piece.length ? () => stream._write(piece, encoding, done) : undefined;
    if (held) return;
    room -= piece.length;
    send(piece, encoding, done);
  };
  webSocket.on('message', (data: Buffer) => {
    if (data.length > 0) return;
    room += PACING.step;
    held?.();
  });
}

export function overWebSocket(webSocket: WebSocket, socket: net.Socket): SocketConnection {
  keepAlive(socket);
  // After a bad frame the library would wait 30 s for a polite close, outside every limit.
  webSocket.once('error', () => socket.destroy());
  const stream = createWebSocketStream(webSocket).pause();
  if (webSocket.protocol === PACING.name) pace(stream, webSocket);
  // A WebSocket is never half open, but the library's stream stays so if the peer has gone without a close.
  stream.once('end', () => stream.destroy());
  const connection = new SocketConnection(() => stream, MAX_WEBSOCKET_MESSAGE);
  connection.ends = () => endsOf(socket);
  return connection;
}

/** Calls `listener` for each request to upgrade that has no body. */
export function onUpgrade(
  server: http.Server,
  listener: (request: http.IncomingMessage, head: Buffer) => void,
): void {
  server.on('upgrade', (request, stream, head) => {
    // While a request's body is outstanding, newer versions of Node give a stream of their own, with errors of its own.
    stream.on('error', () => undefined);
    if (stream === request.socket) listener(request, head);
    else request.socket.destroy();
  });
}
