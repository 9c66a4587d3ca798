import { randomBytes } from '../../crypto/primitives.js';
import { formatAddress, parseAddress } from '../../io/address.js';
import { connectSocket } from '../../io/socket.js';
import { TemporarySpool } from '../../io/spool.js';
import type { Context } from '../context.js';

export type Platform = Pick<Context, 'relay' | 'connect' | 'createSpool' | 'now' | 'random'>;

/** Node's sockets, temporary files, clock and randomness, for the relay at `connect`. */
export function nodePlatform(connect: string): Platform {
  const address = parseAddress(connect, 'Connect');
  return {
    relay: formatAddress(address),
    connect: (signal) => connectSocket(address, signal),
    createSpool: () => new TemporarySpool(),
    now: Date.now,
    random: randomBytes,
  };
}
