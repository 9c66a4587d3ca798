// `HttpListen`: the page, and the same protocol in a WebSocket, on any path, under the same limits as TCP.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import type net from 'node:net';
import { WebSocketServer } from 'ws';
import type { Address } from '../io/address.js';
import { loadPage } from '../io/page.js';
import { onUpgrade, overWebSocket, WEBSOCKET_OPTIONS } from '../io/websocket.js';
import { failure } from '../protocol/errors.js';
import { MINUTE } from '../protocol/units.js';
import type { Dispatcher, Waiting } from './dispatch.js';
import { bind, type Listener } from './listener.js';
import type { Log } from './log.js';

export interface HttpSettings {
  address: Address;
  /** Paths of PEM files. */
  tls?: { cert: string; key: string };
}

export interface HttpListener extends Listener {
  /** Reads the certificate and its key again. */
  reload(): void;
}

function withCertificate<Result>(
  tls: { cert: string; key: string },
  use: (pems: { cert: Buffer; key: Buffer }) => Result,
): Result {
  try {
    const [cert, key] = [fs.readFileSync(tls.cert), fs.readFileSync(tls.key)];
    // OpenSSL takes a key of another type without a word, and then fails every handshake.
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      throw new Error("the key is not the certificate's");
    return use({ cert, key });
  } catch (error) {
    throw failure('config', `cannot use TlsCert ${tls.cert} with TlsKey ${tls.key}`, error);
  }
}

/** For one file of the page, on a slow link. */
const DOWNLOAD_TIME = MINUTE;

/** Under TLS, a connection and its upgrade come with different socket objects. */
const endsOf = (socket: net.Socket): string =>
  `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

export async function listenHttp(
  { address, tls }: HttpSettings,
  source: string,
  dispatcher: Dispatcher,
  log: Log,
): Promise<HttpListener> {
  const waiting = new Map<string, Waiting>();
  const page = loadPage();
  const respond: http.RequestListener = (request, response) => {
    waiting.get(endsOf(request.socket))?.extend(DOWNLOAD_TIME);
    page(request, response);
  };
  const secured = tls && withCertificate(tls, (pems) => https.createServer(pems, respond));
  const server = secured ?? http.createServer(respond);
  const upgrader = new WebSocketServer({ ...WEBSOCKET_OPTIONS, noServer: true, clientTracking: false });

  // From its first byte a connection is a stranger like any other, through TLS and HTTP too.
  server.on('connection', (socket: net.Socket) => {
    const ends = endsOf(socket);
    const place = dispatcher.expect(socket.remoteAddress ?? '', () => socket.destroy());
    waiting.set(ends, place);
    socket.once('close', () => {
      place.leave();
      if (waiting.get(ends) === place) waiting.delete(ends);
    });
  });
  onUpgrade(server, (request, head) => {
    const { socket } = request;
    const place = waiting.get(endsOf(socket));
    if (place)
      upgrader.handleUpgrade(request, socket, head, (webSocket) =>
        place.accept(overWebSocket(webSocket, socket)),
      );
    else socket.destroy();
  });

  const listener = await bind(server, address, source, log);
  return {
    address: listener.address,
    reload: () => tls && withCertificate(tls, (pems) => secured?.setSecureContext(pems)),
    close() {
      listener.close();
      for (const place of waiting.values()) place.dismiss();
    },
  };
}
