import { once } from 'node:events';
import net from 'node:net';
import { formatAddress, type Address } from '../../io/address.js';
import { adoptSocket } from '../../io/socket.js';
import { describe, failure, systemCode, type PkError } from '../../protocol/errors.js';
import type { Dispatcher } from '../admission/dispatch.js';
import type { Log } from '../log.js';

export interface Listener {
  /** With the port that was bound, if 0 was asked for. */
  address: Address;
  close(): void;
}

/** The kernel lowers this to its own maximum. Node's default, 511, drops bursts of reconnecting clients. */
const BACKLOG = 65535;

/** `source` is the key or flag that gave the address. */
export function cannotListen(address: Address, source: string, cause: unknown): PkError {
  const lowPort = 'One below 1024 needs root, or the capability CAP_NET_BIND_SERVICE';
  const mends: Partial<Record<string, string>> = {
    EACCES: `Choose another port in ${source}${address.port < 1024 ? `. ${lowPort}` : ''}`,
    EADDRINUSE: `Stop whatever uses that port, or choose another in ${source}`,
  };
  const mendsForDomain: typeof mends = {
    EACCES: `A certificate needs that port. ${lowPort}, which \`sudo pk service server -install\` gives`,
    EADDRINUSE: `A certificate needs that port. Stop whatever uses it, or put the relay behind that web server, with -http in place of ${source}`,
  };
  const isForDomain = /domain/i.test(source);
  const advice =
    (isForDomain ? mendsForDomain : mends)[systemCode(cause) ?? ''] ??
    `Check that ${source} names an address of this machine`;
  return failure('listen', `cannot listen on ${formatAddress(address)}`, cause, advice);
}

export async function bind(
  server: net.Server,
  address: Address,
  source: string,
  log: Log,
): Promise<Listener> {
  // As in piknik, 0.0.0.0 means every interface in both address families.
  const host = ['', '0.0.0.0'].includes(address.host) ? undefined : address.host;
  try {
    await once(server.listen({ host, port: address.port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw cannotListen(address, source, error);
  }
  server.on('error', (error) =>
    log({ event: 'error', message: `cannot accept a connection: ${describe(error)}` }),
  );
  return {
    address: { host: address.host, port: (server.address() as net.AddressInfo).port },
    close: () => server.close(),
  };
}

export function listenTcp(
  address: Address,
  source: string,
  dispatcher: Dispatcher,
  log: Log,
): Promise<Listener> {
  const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true }, (socket) => {
    const peer = socket.remoteAddress ?? '';
    dispatcher.accept(adoptSocket(socket), peer);
  });
  return bind(server, address, source, log);
}
