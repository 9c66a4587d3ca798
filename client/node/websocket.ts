import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type net from 'node:net';
import { WebSocket } from 'ws';
import { overWebSocket, WEBSOCKET_OPTIONS } from '../../io/websocket.js';
import { untilAborted } from '../../protocol/abort.js';
import type { Connection } from '../../protocol/connection.js';

/** The server answered the request for a WebSocket as an ordinary one. */
class NotUpgraded extends Error {
  readonly status: number;

  constructor({ statusCode = 0 }: IncomingMessage) {
    super(`it answered HTTP ${statusCode}, and not with a WebSocket`);
    this.status = statusCode;
  }
}

async function upgrade(url: URL, socket: net.Socket, signal: AbortSignal): Promise<Connection> {
  const webSocket = new WebSocket(url, { ...WEBSOCKET_OPTIONS, createConnection: () => socket });
  webSocket.on('error', () => undefined);
  const refused = once(webSocket, 'unexpected-response').then(([, response]) => {
    throw new NotUpgraded(response as IncomingMessage);
  });
  try {
    await untilAborted(Promise.race([once(webSocket, 'open'), refused]), signal);
    return overWebSocket(webSocket, socket);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/**
 * `open` gives a socket that is connected and, for wss, under TLS. A reverse proxy serves a sub-path only with its last
 * slash, so that is tried too, and `url` keeps the slash if it works. No redirect is followed: it could lead anywhere.
 */
export async function connectWebSocket(
  url: URL,
  open: () => Promise<net.Socket>,
  signal: AbortSignal,
): Promise<Connection> {
  const attempted = new URL(url);
  try {
    return await upgrade(attempted, await open(), signal);
  } catch (error) {
    if (!(error instanceof NotUpgraded) || attempted.pathname.endsWith('/')) throw error;
    attempted.pathname += '/';
    const connection = await upgrade(attempted, await open(), signal);
    url.pathname = attempted.pathname;
    return connection;
  }
}
