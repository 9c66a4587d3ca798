import { once } from 'node:events';
import net from 'node:net';
import { formatAddress, type Address } from '../io/address.js';
import { adoptSocket } from '../io/socket.js';
import { describe, failure } from '../protocol/errors.js';
import type { Dispatcher } from './dispatch.js';
import type { Log } from './log.js';

export interface Listener {
  /** With the port that was bound, if 0 was asked for. */
  address: Address;
  close(): void;
}

/** The kernel lowers this to its own maximum. Node's default, 511, drops bursts of reconnecting clients. */
const BACKLOG = 65535;

export async function bind(server: net.Server, address: Address, log: Log): Promise<Listener> {
  // As in piknik, 0.0.0.0 means every interface in both address families.
  const host = ['', '0.0.0.0'].includes(address.host) ? undefined : address.host;
  try {
    await once(server.listen({ host, port: address.port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw failure('listen', `cannot listen on ${formatAddress(address)}`, error);
  }
  server.on('error', (error) =>
    log({ event: 'error', message: `cannot accept a connection: ${describe(error)}` }),
  );
  return {
    address: { host: address.host, port: (server.address() as net.AddressInfo).port },
    close: () => server.close(),
  };
}

export function listenTcp(address: Address, dispatcher: Dispatcher, log: Log): Promise<Listener> {
  const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true }, (socket) => {
    const peer = socket.remoteAddress ?? '';
    dispatcher.accept(adoptSocket(socket), peer);
  });
  return bind(server, address, log);
}
