// `pk sync -api`: copa's interface, on a device that holds the keys.
import { X509Certificate } from 'node:crypto';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { WebSocketServer } from 'ws';
import { channelOf, type Context } from '../../client/context.js';
import { asText } from '../../client/media-type.js';
import { isLoopback } from '../../client/node/endpoint.js';
import { Collector } from '../../crypto/bytes.js';
import { onUpgrade } from '../../io/websocket.js';
import { pause } from '../../protocol/abort.js';
import { failure, PkError } from '../../protocol/errors.js';
import { MINUTE, SECOND } from '../../protocol/units.js';
import type { SyncSettings } from '../agent/policy.js';
import { listenAt, parsePlace } from '../inputs/listen.js';
import { admit, HttpError, type Door, type Token } from './access.js';
import { fetchClip, httpErrorOf, storeClip, tooLarge, type Call } from './clips.js';
import { serveWebSocket } from './websocket.js';

const MAX_CONNECTIONS = 32;
const MAX_WEBSOCKETS = 16;
/** With the limit on connections, it bounds how fast a token can be guessed. */
const REFUSAL_DELAY = SECOND / 4;
/** Of a token that a network can reach. */
const SHORTEST_SECRET = 16;
const LIMITS = { headersTimeout: 10 * SECOND, requestTimeout: MINUTE, connectionsCheckingInterval: SECOND };

export interface ApiOptions {
  context: Context;
  settings: SyncSettings;
  tokens: Token[];
  /** Gives the certificate and its key, in PEM. It is asked only for an address other than loopback. */
  certificate: () => { cert: string; key: string };
}

function answer(response: http.ServerResponse, status: number, body: Uint8Array | string): void {
  const isText = typeof body === 'string' || asText(body) !== undefined;
  response.writeHead(status, {
    'content-type': isText ? 'text/plain; charset=utf-8' : 'application/octet-stream',
    'content-length': Buffer.byteLength(body),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
    // The rest of a body that is refused is not read.
    ...(status !== 200 && { connection: 'close' }),
  });
  response.end(body);
}

async function readBody(
  request: http.IncomingMessage,
  response: http.ServerResponse,
  settings: SyncSettings,
): Promise<Uint8Array> {
  if (Number(request.headers['content-length']) > settings.maxBytes) throw tooLarge(settings);
  if (request.headers.expect) response.writeContinue();
  const body = new Collector();
  for await (const piece of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    if (body.bytes.length + piece.length > settings.maxBytes) throw tooLarge(settings);
    body.append(piece);
  }
  return body.bytes;
}

async function respond(
  request: http.IncomingMessage,
  response: http.ServerResponse,
  call: Call,
): Promise<void> {
  const { method, headers } = request;
  if (method !== 'GET' && method !== 'POST') throw new HttpError(405, 'it takes GET or POST');
  if (!(method === 'GET' ? call.reads : call.writes)) throw new HttpError(401, 'unauthorized');
  if (method === 'GET') return answer(response, 200, await fetchClip(call, call.writes));
  const ttl = headers['x-copa-ttl'] === undefined ? undefined : Number(headers['x-copa-ttl']);
  await storeClip(call, await readBody(request, response, call.settings), ttl);
  answer(response, 200, 'ok');
}

function doorAt(
  place: ReturnType<typeof parsePlace>,
  options: ApiOptions,
): { door: Door; server: http.Server } {
  const { context, tokens } = options;
  const door = { tokens, isSocket: typeof place === 'string', channel: channelOf(context, {}).name };
  if (typeof place !== 'string' && tokens.length === 0)
    throw new PkError('config', 'a port needs a [[Token]] in the configuration', {
      advice: 'Add one, or give -api the path of a socket, which needs none',
    });
  if (typeof place === 'string' || isLoopback(place.host)) return { door, server: http.createServer(LIMITS) };
  const { cert, key } = options.certificate();
  if (tokens.some(({ secret }) => secret.length < SHORTEST_SECRET))
    throw new PkError(
      'config',
      `beyond loopback, each [[Token]] needs a Secret of ${SHORTEST_SECRET} characters or more`,
    );
  const leaf = new X509Certificate(cert);
  const certifies = (host: string): boolean =>
    (net.isIP(host) ? leaf.checkIP(host) : leaf.checkHost(host)) !== undefined;
  return {
    door: { ...door, certifies },
    server: https.createServer({ ...LIMITS, cert, key, handshakeTimeout: LIMITS.headersTimeout }),
  };
}

/** `place` is a port, `host:port`, or a socket's path. Returns where it listens, and a way to stop. */
export async function listenApi(
  place: string,
  options: ApiOptions,
): Promise<{ address: string; close: () => void }> {
  const { context, settings } = options;
  const parsed = parsePlace(place, '-api');
  const { door, server } = doorAt(parsed, options);
  const upgrader = new WebSocketServer({ noServer: true, maxPayload: settings.maxBytes });

  /** It lasts until `holder` closes. */
  async function callOf(
    request: http.IncomingMessage,
    path: string,
    holder: NodeJS.EventEmitter,
  ): Promise<Call> {
    const life = new AbortController();
    holder.once('close', () => life.abort());
    const url = URL.parse(request.url ?? '', 'http://pk');
    try {
      const grant = admit(request, url?.searchParams ?? new URLSearchParams(), door);
      if (url?.pathname !== path)
        throw new HttpError(404, 'there are /api/clipboard, and /ws for a WebSocket');
      return { ...grant, channel: channelOf(context, grant).name, context, settings, signal: life.signal };
    } catch (error) {
      if (httpErrorOf(error).status === 401) await pause(REFUSAL_DELAY, undefined);
      throw error;
    }
  }

  const onRequest: http.RequestListener = (request, response) =>
    void callOf(request, '/api/clipboard', response)
      .then((call) => respond(request, response, call))
      .catch((error: unknown) => {
        const { status, message } = httpErrorOf(error);
        answer(response, status, `${message}\n`);
      });
  server.on('request', onRequest).on('checkContinue', onRequest);
  onUpgrade(server, (request, head) => {
    const { socket } = request;
    callOf(request, '/ws', socket)
      .then((call) => {
        if (upgrader.clients.size >= MAX_WEBSOCKETS) throw new HttpError(503, 'too many');
        upgrader.handleUpgrade(request, socket, head, (webSocket) => serveWebSocket(webSocket, call));
      })
      .catch((error: unknown) => {
        const { status } = httpErrorOf(error);
        socket.end(`HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\nconnection: close\r\n\r\n`, () =>
          socket.destroy(),
        );
      });
  });
  server.maxConnections = MAX_CONNECTIONS;
  // One request to a connection, so that the delay of a refusal cannot be pipelined away.
  server.maxRequestsPerSocket = 1;

  const address = await listenAt(server, parsed).catch((error: unknown) => {
    throw failure('listen', `cannot listen on ${place} for -api`, error);
  });
  return {
    address,
    close() {
      server.close().closeAllConnections();
      for (const webSocket of upgrader.clients) webSocket.terminate();
    },
  };
}
