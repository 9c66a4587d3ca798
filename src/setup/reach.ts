// How another machine can reach a relay that this one reaches on loopback.

import { isLoopback, type Endpoint } from '../../client/node/endpoint.js';
import { ownAddresses } from '../../client/node/lan.js';
import { formatAddress, isEveryInterface, isPrivate, type Address } from '../../io/address.js';
import { connectSocket } from '../../io/socket.js';
import { hasCode, systemCode } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { SECOND } from '../../protocol/units.js';
import type { Config } from '../config/config.js';
import { listenAddress } from '../config/values.js';
import { whereaboutsOf } from '../config/whereabouts.js';

export interface Reach {
  endpoint: Endpoint;
  /** Where the relay's port is open. Absent if `Connect` is not this machine, and so is as good on any other. */
  open?: 'everywhere' | 'loopback' | 'unknown';
  /** `Connect` under this machine's other addresses, likeliest first, unless they are known not to work. */
  elsewhere: string[];
  /** Whether the address that another machine is given is a private one. */
  isLocalOnly: boolean;
}

/** On loopback, but nobody's own choice: a listener answers here only if it is on every interface. */
const SPARE_LOOPBACK = '127.80.75.1';

/** This machine's addresses on its networks: IPv4, or IPv6 if it has none. */
export function ownHosts(): string[] {
  const { ipv4, ipv6 } = ownAddresses();
  return ipv4.length > 0 ? ipv4 : ipv6;
}

export const isThisMachine = (host: string): boolean => isLoopback(host) || isEveryInterface(host);

/** Undefined if nothing says, as where the system has only one loopback address. Nothing is sent. */
async function isOpen(address: Address): Promise<boolean | undefined> {
  try {
    (await connectSocket(address, AbortSignal.timeout(SECOND))).close();
    return true;
  } catch (error) {
    return systemCode(error) === 'ECONNREFUSED' ? false : undefined;
  }
}

function openByFile({ address, url }: Endpoint, config: Config): Reach['open'] {
  try {
    const { host, port } = listenAddress((url ? config.httpListen : config.listen) ?? '', 'Listen');
    if (port !== address.port) return 'unknown';
    return isEveryInterface(host) ? 'everywhere' : isLoopback(host) ? 'loopback' : 'unknown';
  } catch (error) {
    // A client needs no such key, nor a sound one.
    if (hasCode(error, 'config')) return 'unknown';
    throw error;
  }
}

/** A relay that runs is the better witness, since it may have a file or flags of its own. */
async function whereOpen(endpoint: Endpoint, config: Config): Promise<Reach['open']> {
  // Through a proxy, loopback is the proxy's machine.
  if (config.proxy) return 'unknown';
  const spare = await isOpen({ host: SPARE_LOOPBACK, port: endpoint.address.port });
  if (spare) return 'everywhere';
  return spare === false && (await isOpen(endpoint.address)) ? 'loopback' : openByFile(endpoint, config);
}

export async function reachOf(config: Config): Promise<Reach> {
  const { endpoint } = whereaboutsOf(config);
  const { address, url } = endpoint;
  if (!isThisMachine(address.host)) return { endpoint, elsewhere: [], isLocalOnly: isPrivate(address.host) };
  const open = await whereOpen(endpoint, config);
  const elsewhere = (open === 'loopback' ? [] : ownHosts()).map((host) => {
    const place = formatAddress({ host, port: address.port });
    return url ? `${url.protocol}//${place}${url.pathname}` : place;
  });
  return { endpoint, open, elsewhere, isLocalOnly: open === 'everywhere' && isPrivate(ownHosts()[0] ?? '') };
}

/** Why no address is known to work on another machine, and the mend. Undefined if one is. */
export function obstacle({ endpoint: { address, url, name }, open, elsewhere }: Reach): string | undefined {
  if (!open || (open === 'everywhere' && elsewhere.length > 0)) return undefined;
  const key = url ? 'HttpListen' : 'Listen';
  const mends = {
    everywhere:
      'The relay listens on every interface, but pk finds no other address\nof this machine. Put one in that place.',
    loopback: `The relay listens there only on loopback. For other machines, start it\nagain with ${key} = "0.0.0.0:${address.port}", or give its outside address with -connect.`,
    unknown: `Another one needs a relay whose ${key} is not loopback, and its\naddress in that place${elsewhere.length > 0 ? `, such as ${elsewhere.join(' or ')}` : ''}.`,
  };
  return `${name} is a loopback address, so it works only on this machine.\n${mends[open]}`;
}

/** The page's address, as a phone needs it if there is such a one. */
export function pageOf(
  { endpoint, open, elsewhere: [outside] }: Reach,
  served: Message<'invited'>['page'],
): URL | undefined {
  const { address, url } = endpoint;
  if (url && (!open || open === 'everywhere' || served?.local !== false)) {
    const page = new URL(((open === 'everywhere' && outside) || url.href).replace('ws', 'http'));
    return new URL(`${page.origin}${page.pathname.replace(/\/?$/, '/')}`);
  }
  if (!served) return undefined;
  const host = (open && !served.local && ownHosts()[0]) || address.host || 'localhost';
  return (
    URL.parse(`${served.secure ? 'https' : 'http'}://${formatAddress({ host, port: served.port })}`) ??
    undefined
  );
}

const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '');

export const isOutside = (page: URL): boolean => !isThisMachine(hostOf(page));

export const isLocalOnly = (page: URL): boolean => isPrivate(hostOf(page));

export const LOCAL_ONLY = 'The relay has a private address, so this works only on this network.';
