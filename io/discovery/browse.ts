// Looks for relays on this machine's networks. Anybody there may answer, so a result is only an address to try.
import { onAbort } from '../../protocol/abort.js';
import { formatAddress, type Address } from '../address.js';
import { listenOn, MDNS_PORT, onEachNetwork, type Listening } from './networks.js';
import { announcedPort, query } from './records.js';

export const MAX_RELAYS = 16;
/** So that one machine cannot take every place. */
const MAX_AT_A_HOST = 4;

/** Milliseconds at which it asks from a port of its own, for a direct reply, which Wi-Fi delivers best. */
const DIRECT_QUERIES = [0, 250, 1000, 2000, 4000, 8000];
/** The same from the shared port, for a reply by multicast. A firewall that drops the direct one usually lets that in. */
const SHARED_QUERIES = [250, 1500, 4000, 8000];

const announcements =
  (onRelay: (relay: Address) => void): Listening['onPacket'] =>
  (bytes, from) => {
    const port = from.port === MDNS_PORT && announcedPort(bytes);
    if (port) onRelay({ host: from.address, port });
  };

/** Tells `onRelay` once of each relay that answers before `signal` aborts. */
export function browse(signal: AbortSignal, onRelay: (relay: Address) => void): void {
  const found = new Map<string, string>();
  const onPacket = announcements((relay) => {
    const atHost = [...found.values()].filter((host) => host === relay.host).length;
    if (found.has(formatAddress(relay)) || found.size >= MAX_RELAYS || atHost >= MAX_AT_A_HOST) return;
    found.set(formatAddress(relay), relay.host);
    onRelay(relay);
  });
  onEachNetwork(signal, (network, signal) => {
    for (const [port, times] of [
      [0, DIRECT_QUERIES],
      [MDNS_PORT, SHARED_QUERIES],
    ] as const) {
      const send = listenOn(network, { port, signal, onPacket });
      const timers = times.map((time) => setTimeout(() => void send(query()), time));
      onAbort(signal, () => timers.forEach(clearTimeout));
    }
  });
}

/** Sends nothing. `onNews` gets each relay that announces itself, and nothing when this machine gets a new address. */
export function overhear(signal: AbortSignal, onNews: (relay?: Address) => void): void {
  let hasBegun = false;
  onEachNetwork(signal, (network, signal) => {
    listenOn(network, { port: MDNS_PORT, signal, onPacket: announcements(onNews) });
    if (hasBegun) onNews();
  });
  hasBegun = true;
}
