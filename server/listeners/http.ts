// `HttpListen`: the page, and the same protocol in a WebSocket, on any path, under the same limits as TCP.
import http from 'node:http';
import https from 'node:https';
import type net from 'node:net';
import { WebSocketServer } from 'ws';
import type { Address } from '../../io/address.js';
import { loadPage } from '../../io/page.js';
import { onUpgrade, overWebSocket, WEBSOCKET_OPTIONS } from '../../io/websocket.js';
import { MINUTE } from '../../protocol/units.js';
import type { AcmeSettings } from '../acme/settings.js';
import type { Dispatcher, Waiting } from '../admission/dispatch.js';
import type { Log } from '../log.js';
import type { CertificateSource, KeyPair } from './certificate.js';
import { bind, type Listener } from './tcp.js';

export interface HttpSettings {
  address: Address;
  /** Paths of PEM files. */
  tls?: KeyPair;
  /** In place of `tls`. */
  acme?: AcmeSettings;
}

/** For one file of the page, on a slow link. */
const DOWNLOAD_TIME = MINUTE;

/** Under TLS, a connection and its upgrade come with different socket objects. */
const endsOf = (socket: net.Socket): string =>
  `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

export async function listenHttp(
  address: Address,
  source: string,
  certificate: CertificateSource | undefined,
  dispatcher: Dispatcher,
  log: Log,
): Promise<Listener> {
  const waiting = new Map<string, Waiting>();
  const page = loadPage();
  const respond: http.RequestListener = (request, response) => {
    waiting.get(endsOf(request.socket))?.extend(DOWNLOAD_TIME);
    page(request, response);
  };
  const secured = certificate && https.createServer(certificate.options, respond);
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
  if (secured) certificate.serve(secured);
  return {
    address: listener.address,
    close() {
      listener.close();
      for (const place of waiting.values()) place.dismiss();
    },
  };
}
