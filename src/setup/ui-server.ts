// `pk ui`: the page on loopback, its keys for one token, and a bridge that carries its connections to the relay.
import { once } from 'node:events';
import http from 'node:http';
import type net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import { checkIn } from '../../client/connection/report.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { isLoopback } from '../../client/node/endpoint.js';
import { KiB, toHex, utf8 } from '../../crypto/bytes.js';
import { equal, randomBytes } from '../../crypto/primitives.js';
import { formatAddress, type Address } from '../../io/address.js';
import { answerText, loadPage } from '../../io/page.js';
import { onUpgrade, overWebSocket, WEBSOCKET_OPTIONS } from '../../io/websocket.js';
import { piecesOf, type Connection } from '../../protocol/connection.js';
import { connectionClosed, describe, PkError } from '../../protocol/errors.js';
import { encodeJson } from '../../protocol/extended/json.js';
import { HOUR, SECOND } from '../../protocol/units.js';
import { cannotListen } from '../../server/listeners/tcp.js';
import { lend, type Loan } from './ui-loan.js';

const MAX_CONNECTIONS = 64;
const MAX_REQUEST = 16 * KiB;

const isSecret = (given: unknown, secret: string | undefined): boolean =>
  typeof given === 'string' && secret !== undefined && equal(utf8(given), utf8(secret));

async function pour(from: Connection, to: Connection): Promise<void> {
  const ended = connectionClosed();
  try {
    for await (const piece of piecesOf(from.read)) await to.write([piece]);
  } catch {
    // Either end sees a cut, which is all that can be said.
  }
  await to.finish(ended, 10 * SECOND);
  to.close();
}

async function readRequest(request: http.IncomingMessage): Promise<Uint8Array> {
  if (!(Number(request.headers['content-length']) <= MAX_REQUEST))
    throw new PkError('limit', 'the request is too long');
  return buffer(request);
}

/** Returns the link to open, and a way to stop. */
export async function serveUi(
  context: GroupContext,
  address: Address,
): Promise<{ url: string; close: () => void }> {
  if (address.host === '' || !isLoopback(address.host))
    throw new PkError('invalid', 'pk ui hands out your keys, so it listens only on loopback', {
      advice: 'Give -listen a port alone, or an address such as 127.0.0.1:8078',
    });
  const page = loadPage();
  let token: string | undefined = toHex(randomBytes(16));
  const bridge = toHex(randomBytes(16));
  const sockets = new Set<net.Socket>();
  let hosts: string[] = [];

  // The Host stops a site whose name has been pointed at loopback, and the Origin stops any other site.
  const isOwnHost = ({ headers }: http.IncomingMessage): boolean => hosts.includes(headers.host ?? '');
  const isOwnPage = (request: http.IncomingMessage): boolean =>
    isOwnHost(request) && request.headers.origin === `http://${request.headers.host}`;

  let loan: Loan | undefined;
  async function answer(request: http.IncomingMessage): Promise<string> {
    const isKeys = request.url === '/keys';
    const isAllowed = request.method === 'POST' && isOwnPage(request);
    if (!isAllowed || !isSecret(request.headers['x-pk-token'], isKeys ? token : bridge))
      throw new PkError('denied', 'The link has been used. Run pk ui again for a new one.');
    if (!isKeys && loan) return toHex(await loan.sign(await readRequest(request)));
    token = undefined;
    loan = await lend(context);
    return Buffer.from(encodeJson({ ...loan.keys, bridge, ttl: Math.round(context.ttl) })).toString();
  }
  const server = http.createServer((request, response) => {
    if (!isOwnHost(request))
      return answerText(response, 403, 'This is not the address that pk ui printed.\n');
    if (request.url !== '/keys' && request.url !== '/sign') return page(request, response);
    answer(request).then(
      (text) => answerText(response, 200, text),
      (error: unknown) => answerText(response, 403, `${describe(error)}\n`),
    );
  });
  const upgrader = new WebSocketServer({ ...WEBSOCKET_OPTIONS, noServer: true, clientTracking: false });
  server.maxConnections = MAX_CONNECTIONS;
  server.on('connection', (socket) =>
    sockets.add(socket.on('error', () => undefined).once('close', () => sockets.delete(socket))),
  );
  onUpgrade(server, (request, head) => {
    const { socket } = request;
    if (!isOwnPage(request) || !isSecret(request.url, `/?${bridge}`))
      return void socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    context.connect(AbortSignal.timeout(Math.min(context.timeout, HOUR))).then(
      (relay) => {
        let isBridged = false;
        upgrader.handleUpgrade(request, socket, head, (webSocket) => {
          const browser = overWebSocket(webSocket, socket);
          isBridged = true;
          void Promise.all([pour(browser, relay), pour(relay, browser)]);
        });
        setImmediate(() => isBridged || relay.close());
      },
      () => {
        socket.end('HTTP/1.1 502 Bad Gateway\r\n\r\n');
        // The page cannot look for a relay that has moved. This does, for its next try.
        if (context.follow) void checkIn(context, {}).catch(() => undefined);
      },
    );
  });

  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    throw cannotListen(address, '-listen', error);
  }
  const { port } = server.address() as net.AddressInfo;
  // As a browser writes them, which is without port 80.
  hosts = [address.host, 'localhost'].map((host) => new URL(`http://${formatAddress({ host, port })}`).host);
  return {
    url: `http://${hosts[0]}/#token=${token}`,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
