import { randomBytes } from '../../crypto/primitives.js';
import { isEveryInterface } from '../../io/address.js';
import { connectSocket, keepAlive, SocketConnection } from '../../io/socket.js';
import { TemporarySpool } from '../../io/spool.js';
import type { Connection } from '../../protocol/connection.js';
import type { Platform } from '../platform.js';
import { chooseProxy, isLoopback, parseEndpoint, type Endpoint, type Place, type Proxy } from './endpoint.js';

async function connect(
  { address, url }: Endpoint,
  proxy: Proxy | undefined,
  timeout: number,
  signal: AbortSignal,
  localPort?: number,
): Promise<Connection> {
  if (!url && !proxy) return connectSocket(address, signal, { port: localPort });
  const { openSocket, secure } = await import('./tunnel.js');
  const open = (): ReturnType<typeof openSocket> => openSocket(address, proxy, timeout, signal, localPort);
  if (!url) {
    const socket = await open();
    return new SocketConnection(() => keepAlive(socket).pause());
  }
  const { connectWebSocket } = await import('./websocket.js');
  return connectWebSocket(
    url,
    url.protocol === 'wss:' ? async () => secure(await open(), address, signal) : open,
    signal,
  );
}

/** Node's sockets, temporary files, clock and randomness, for the relay that `Connect` and `Proxy` name. */
export function nodePlatform(
  relay: string | Place,
  timeout: number,
  configuredProxy?: string,
  isLink = false,
): Platform {
  const place = typeof relay === 'string' ? { endpoint: parseEndpoint(relay, 'Connect') } : relay;
  const { endpoint } = place;
  const proxy = chooseProxy(endpoint, configuredProxy, process.env, isLink);
  return {
    relay: proxy ? `${endpoint.name} through the proxy ${proxy.name}` : endpoint.name,
    route: proxy ? 'proxy' : endpoint.url && 'websocket',
    connect: (signal, localPort) => connect(place.endpoint, proxy, timeout, signal, localPort),
    createSpool: () => new TemporarySpool(),
    now: Date.now,
    // Not `performance`, which is slow to load.
    elapsed: () => process.uptime() * 1000,
    random: randomBytes,
    zlib: async () => (await import('./zlib.js')).nodeZlib,
    lan: async () =>
      proxy || isLoopback(endpoint.address.host) || isEveryInterface(endpoint.address.host)
        ? undefined
        : (await import('./lan.js')).lan,
  };
}
