// Where the agent takes connections: a port, or a socket that is the user's alone.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { formatAddress, parseAddress, type Address } from '../../io/address.js';
import { PkError, systemCode } from '../../protocol/errors.js';

/** A longer path would be cut short without a word. */
const LONGEST_SOCKET = 103;

export const isSocketPath = (place: string): boolean => /[/\\]/.test(place) || !/(?:^|:)\d+$/.test(place);

/** From a socket's path, `host:port`, or a port, which is on loopback. */
export function parsePlace(place: string, flag: string): string | Address {
  if (isSocketPath(place)) return place;
  const { host, port } = parseAddress(place.includes(':') ? place : `:${place}`, flag);
  return { host: host === '' || host === 'localhost' ? '127.0.0.1' : host, port };
}

async function listenOnSocket(server: net.Server, file: string): Promise<void> {
  if (Buffer.byteLength(file) > LONGEST_SOCKET)
    throw new PkError('limit', `a socket's path is ${LONGEST_SOCKET} bytes at most`);
  if (fs.lstatSync(file, { throwIfNoEntry: false })?.isSocket()) {
    const probe = net.connect(file);
    const isStale = await once(probe, 'connect').then(
      () => false,
      (error: unknown) => systemCode(error) === 'ECONNREFUSED',
    );
    probe.destroy();
    if (isStale) fs.unlinkSync(file);
  }
  // The socket is made within this call, and is private from its first moment.
  const mask = process.umask(0o177);
  server.listen(file);
  process.umask(mask);
  await once(server, 'listening');
}

/** Returns where it listens. */
export async function listenAt(server: net.Server, place: string | Address): Promise<string> {
  if (typeof place === 'string') return listenOnSocket(server, place).then(() => place);
  await once(server.listen(place.port, place.host), 'listening');
  const { address: host, port } = server.address() as net.AddressInfo;
  return formatAddress({ host, port });
}
