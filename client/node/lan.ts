// This machine's networks, for the direct path.
import { once } from 'node:events';
import net from 'node:net';
import os from 'node:os';
import { adoptSocket, connectSocket } from '../../io/socket.js';
import { MAX_HOSTS } from '../../protocol/sealing/manifest.js';
import type { Lan } from '../platform.js';

/** The bridges of containers and virtual machines, which no other machine can reach. */
const INNER_BRIDGE = /^(?:docker|br-|virbr|veth|cni|podman|lx[cd]br|vmnet|vboxnet|vEthernet)/;

/** This machine, its own link, and what is no one machine. An IPv4 rule also covers that address within IPv6. */
const NEVER_DIALLED = [
  '0.0.0.0/8',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '224.0.0.0/3',
  '::/96',
  'fe80::/10',
  'ff00::/8',
];

const familyOf = (host: string): net.IPVersion => (host.includes(':') ? 'ipv6' : 'ipv4');

let neverDialled: net.BlockList | undefined;

function mayDial(host: string): boolean {
  if (!neverDialled) {
    neverDialled = new net.BlockList();
    for (const [network = '', prefix] of NEVER_DIALLED.map((subnet) => subnet.split('/')))
      neverDialled.addSubnet(network, Number(prefix), familyOf(network));
  }
  return net.isIP(host) !== 0 && !host.includes('%') && !neverDialled.check(host, familyOf(host));
}

/** This machine's addresses on its networks, likeliest first. */
export function ownAddresses(favourite?: string): Record<net.IPVersion, string[]> {
  let interfaces: ReturnType<typeof os.networkInterfaces> = {};
  try {
    interfaces = os.networkInterfaces();
  } catch {
    // Android does not let a program list them.
  }
  const usable = Object.entries(interfaces)
    .sort(([left], [right]) => Number(INNER_BRIDGE.test(left)) - Number(INNER_BRIDGE.test(right)))
    .flatMap(([, each = []]) => each)
    .filter(({ internal, address }) => !internal && !/^fe80:/i.test(address))
    .map(({ address }) => address)
    .sort((left, right) => Number(right === favourite) - Number(left === favourite));
  const of = (family: net.IPVersion): string[] =>
    usable.filter((host) => familyOf(host) === family).slice(0, MAX_HOSTS / 2);
  return { ipv4: of('ipv4'), ipv6: of('ipv6') };
}

export const lan: Lan = {
  hosts: (favourite) => Object.values(ownAddresses(favourite)).flat().filter(mayDial),
  mayDial,
  dial: (host, port, signal, from) => connectSocket({ host, port }, signal, from),
  async listen(port, accept, signal) {
    const server = net.createServer({ pauseOnConnect: true }, (socket) => accept(adoptSocket(socket)));
    await once(server.listen({ port, signal }), 'listening', { signal });
    return (server.on('error', () => undefined).address() as net.AddressInfo).port;
  },
};
