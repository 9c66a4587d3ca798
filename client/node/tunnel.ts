// Sockets to a relay that are more than a plain connect: through a proxy, or under TLS.
import { once } from 'node:events';
import net from 'node:net';
import { domainToASCII } from 'node:url';
import { formatAddress, type Address } from '../../io/address.js';
import { LONGEST_TIMER } from '../../io/deadline.js';
import { dialOptions } from '../../io/socket.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import { describe } from '../../protocol/errors.js';
import type { Proxy } from './endpoint.js';

/** Gives up on `socket` if `step` fails or `signal` aborts. */
async function establishing<Result>(
  socket: net.Socket,
  signal: AbortSignal,
  step: Promise<Result>,
): Promise<Result> {
  socket.on('error', () => undefined);
  return untilAborted(step, signal).catch((error: unknown) => {
    socket.destroy();
    throw error;
  });
}

async function dial(address: Address, signal: AbortSignal, port?: number): Promise<net.Socket> {
  const socket = net.connect(dialOptions(address, { port }));
  await establishing(socket, signal, once(socket, 'connect'));
  return socket;
}

export async function secure(
  socket: net.Socket,
  { host }: Address,
  signal: AbortSignal,
): Promise<net.Socket> {
  const tls = await import('node:tls');
  const secured = tls.connect({ socket, host, servername: net.isIP(host) ? undefined : host });
  await establishing(secured, signal, once(secured, 'secureConnect'));
  return secured;
}

async function askSocks(
  socket: net.Socket,
  { address, credentials }: Proxy,
  destination: Address,
  timeout: number,
): Promise<net.Socket> {
  const { SocksClient } = await import('socks');
  if (!socket.readable) throw new Error('it closed the connection');
  const proxy = { ...address, type: 5, userId: credentials?.user, password: credentials?.password } as const;
  // The library hears of a hang-up only as a close.
  const close = (): unknown => socket.destroy();
  socket.once('end', close);
  try {
    // The library never clears its timer, which keeps the socket in memory. So it gets no more time than is needed.
    return (
      await SocksClient.createConnection({
        command: 'connect',
        proxy,
        destination,
        existing_socket: socket,
        timeout: Math.min(timeout, LONGEST_TIMER),
      })
    ).socket;
  } catch (error) {
    // The library's error carries its options, the password among them, so it is not kept as a cause.
    // eslint-disable-next-line preserve-caught-error
    throw new Error(describe(error));
  } finally {
    socket.off('end', close);
  }
}

async function askHttp(socket: net.Socket, { credentials }: Proxy, target: Address): Promise<net.Socket> {
  const http = await import('node:http');
  const authority = formatAddress(target);
  const basic =
    credentials && `Basic ${Buffer.from(`${credentials.user}:${credentials.password}`).toString('base64')}`;
  const headers = {
    host: authority,
    connection: 'keep-alive',
    ...(basic && { 'proxy-authorization': basic }),
  };
  const request = http
    .request({ method: 'CONNECT', path: authority, headers, createConnection: () => socket })
    .end();
  const [{ statusCode = 0 }] = (await once(request, 'connect')) as [{ statusCode?: number }];
  if (statusCode >= 200 && statusCode < 300) return socket;
  const hint =
    statusCode === 407 || statusCode === 401 ? ': it wants a user and password, or other ones' : '';
  throw new Error(`the proxy answered HTTP ${statusCode}${hint}`);
}

/** A socket to `target`. `signal` bounds the attempt, and aborts within `timeout`. */
export async function openSocket(
  target: Address,
  proxy: Proxy | undefined,
  timeout: number,
  signal: AbortSignal,
  localPort?: number,
): Promise<net.Socket> {
  if (!proxy) return dial(target, signal, localPort);
  // A name is looked up by the proxy, and both protocols carry it as ASCII.
  const host = net.isIP(target.host) ? target.host : domainToASCII(target.host || 'localhost') || target.host;
  const plain = await dial(proxy.address, signal);
  const stopListening = onAbort(signal, () => plain.destroy());
  try {
    const socket = proxy.kind === 'https' ? await secure(plain, proxy.address, signal) : plain;
    return await establishing(
      socket,
      signal,
      (proxy.kind === 'socks5' ? askSocks : askHttp)(socket, proxy, { ...target, host }, timeout),
    );
  } finally {
    stopListening();
  }
}
