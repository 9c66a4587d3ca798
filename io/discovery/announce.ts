// A relay's announcements. bonjour-service is not used, since it goes on announcing an address that the machine has lost.
import { toHex } from '../../crypto/bytes.js';
import { randomBytes } from '../../crypto/primitives.js';
import { onAbort } from '../../protocol/abort.js';
import { SECOND } from '../../protocol/units.js';
import { isEveryInterface, isPrivate, type Address } from '../address.js';
import { listenOn, MDNS_PORT, onEachNetwork } from './networks.js';
import { announcement, goodbye, replyTo } from './records.js';

/** The seconds after a network appears at which the relay speaks unasked. */
const UNASKED = [0, 1, 3];
/** Direct replies, on each network. */
const REPLIES_A_SECOND = 20;

/** Announces a listener on each private network that it listens on, so one on loopback sends nothing. Returns how to stop. */
export function announce(
  { host, port }: Address,
  onError: (address: string, error: unknown) => void,
): () => Promise<void> {
  if (!isEveryInterface(host) && !isPrivate(host)) return () => Promise.resolve();
  // With this many random bits, the name needs no probing for a conflict.
  const name = `pk-${toHex(randomBytes(6))}`;
  const life = new AbortController();
  const farewells = new Set<() => Promise<void>>();

  onEachNetwork(life.signal, (network, signal) => {
    if (!isEveryInterface(host) && host !== network.address) return;
    const service = { name, host: network.address, port };
    let [seconds, replies, hasSpoken, isAsked] = [0, 0, false, false];
    // To everybody, it speaks once a second at most (RFC 6762, section 6).
    const speak = (): void => {
      isAsked = hasSpoken;
      if (!hasSpoken) void send(announcement(service));
      hasSpoken = true;
    };
    const send = listenOn(network, {
      port: MDNS_PORT,
      signal,
      onError: (error) => onError(network.address, error),
      onPacket(bytes, from) {
        const reply = replyTo(bytes, service);
        if (reply && from.port === MDNS_PORT) speak();
        else if (reply && ++replies <= REPLIES_A_SECOND) void send(reply, from);
      },
    });
    const tick = (): void => {
      [replies, hasSpoken] = [0, false];
      if (UNASKED.includes(seconds++) || isAsked) speak();
    };
    tick();
    const timer = setInterval(tick, SECOND).unref();
    const farewell = (): Promise<void> => send(goodbye(service));
    farewells.add(farewell);
    onAbort(signal, () => {
      clearInterval(timer);
      farewells.delete(farewell);
    });
  });

  return async () => {
    await Promise.all([...farewells].map((farewell) => farewell()));
    life.abort();
  };
}
