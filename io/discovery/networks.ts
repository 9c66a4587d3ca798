// This machine's private IPv4 networks, and a socket for multicast DNS (RFC 6762) on each.
import dgram from 'node:dgram';
import net from 'node:net';
import os from 'node:os';
import { onAbort } from '../../protocol/abort.js';
import { SECOND } from '../../protocol/units.js';
import { isPrivate } from '../address.js';

const GROUP = '224.0.0.251';
export const MDNS_PORT = 5353;

const MAX_NETWORKS = 64;
/** For each socket. What comes beyond that is dropped unread. */
const PACKETS_A_SECOND = 500;

/** `address` is this machine's on the network. */
export interface Network {
  address: string;
  prefix: number;
}

export function ownNetworks(): Network[] {
  try {
    return Object.values(os.networkInterfaces())
      .flatMap((each = []) => each)
      .filter(({ family, address }) => family === 'IPv4' && isPrivate(address))
      .map(({ address, cidr }) => ({ address, prefix: Number(cidr?.split('/')[1]) }))
      .filter(({ prefix }) => prefix < 32)
      .slice(0, MAX_NETWORKS);
  } catch {
    // Android does not let a program list them.
    return [];
  }
}

/** Calls `start` for each network that is there now or comes later. Its signal aborts when that network goes. */
export function onEachNetwork(
  signal: AbortSignal,
  start: (network: Network, signal: AbortSignal) => void,
): void {
  const running = new Map<string, AbortController>();
  const update = (networks: Network[]): void => {
    const present = new Map(networks.map((each) => [`${each.address}/${each.prefix}`, each]));
    for (const [key, life] of running) if (!present.has(key) && running.delete(key)) life.abort();
    for (const [key, network] of present) {
      if (running.has(key)) continue;
      const life = new AbortController();
      running.set(key, life);
      start(network, life.signal);
    }
  };
  if (signal.aborted) return;
  // Node has no event for a change of address.
  const timer = setInterval(() => update(ownNetworks()), SECOND).unref();
  update(ownNetworks());
  onAbort(signal, () => {
    clearInterval(timer);
    update([]);
  });
}

export interface Listening {
  /** `MDNS_PORT`, which is shared with the system's own responder, or 0 for a port that gets only direct replies. */
  port: number;
  signal: AbortSignal;
  /** Only for what comes from a private address of the network itself. */
  onPacket: (bytes: Buffer, from: dgram.RemoteInfo) => void;
  onError?: (error: unknown) => void;
}

/** Sends to everybody on the network, or `to` one. It resolves whether or not the packet could be sent. */
export type Send = (bytes: Buffer, to?: dgram.RemoteInfo) => Promise<void>;

export function listenOn({ address, prefix }: Network, { port, signal, onPacket, onError }: Listening): Send {
  const neighbours = new net.BlockList();
  neighbours.addSubnet(address, prefix);
  const socket = dgram.createSocket({ type: 'udp4', reuseAddr: port !== 0, signal }).unref();
  let [second, packets] = [0, 0];
  socket.on('message', (bytes, from) => {
    if (!neighbours.check(from.address) || !isPrivate(from.address)) return;
    const now = Math.floor(process.uptime());
    [second, packets] = [now, now === second ? packets + 1 : 1];
    if (packets <= PACKETS_A_SECOND) onPacket(bytes, from);
  });
  const isReady = new Promise<boolean>((resolve, reject) => {
    socket.on('error', reject).once('listening', () => resolve(true));
    onAbort(signal, () => resolve(false));
    // Bound to the group, a socket takes no direct packet away from avahi. Only Linux can also send from such a one.
    socket.bind(port, port === 0 ? address : process.platform === 'linux' ? GROUP : '0.0.0.0');
  })
    .then((isBound) => {
      if (!isBound || signal.aborted) return false;
      if (port !== 0) socket.addMembership(GROUP, address);
      socket.setMulticastInterface(address);
      socket.setMulticastTTL(255);
      return true;
    })
    .catch((error: unknown) => (onError?.(error), false));

  return async (bytes, to) => {
    if (!(await isReady) || signal.aborted) return;
    await new Promise((resolve) => socket.send(bytes, to?.port ?? MDNS_PORT, to?.address ?? GROUP, resolve))
      // A forged packet may name the port 0, to which Node refuses to send.
      .catch(() => undefined);
  };
}
