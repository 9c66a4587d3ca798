import { once } from 'node:events';
import type net from 'node:net';
import { WebSocket } from 'ws';
import { overWebSocket, WEBSOCKET_OPTIONS } from '../../io/websocket.js';
import { untilAborted } from '../../protocol/abort.js';
import type { Connection } from '../../protocol/connection.js';

/** Upgrades `socket`, which is connected and, for wss, already under TLS. */
export async function upgrade(url: URL, socket: net.Socket, signal: AbortSignal): Promise<Connection> {
  const webSocket = new WebSocket(url, { ...WEBSOCKET_OPTIONS, createConnection: () => socket });
  webSocket.on('error', () => undefined);
  const refused = once(webSocket, 'unexpected-response').then(([, response]) => {
    throw new Error(
      `it answered HTTP ${(response as { statusCode: number }).statusCode}, and not with a WebSocket`,
    );
  });
  try {
    await untilAborted(Promise.race([once(webSocket, 'open'), refused]), signal);
    return overWebSocket(webSocket, socket);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
