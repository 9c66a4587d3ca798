// What a client takes from the browser, apart from keys.
import { DEFAULTS, type Surroundings } from '../client/context.js';
import { randomBytes } from '../crypto/primitives.js';
import { connectWebSocket } from './socket.js';
import { PageSpool } from './spool.js';

/** The relay is wherever the page came from. */
export function surroundings(bridge?: string): Surroundings {
  const url = new URL(bridge ? `./?${bridge}` : '.', location.href);
  url.protocol = location.protocol === 'https:' ? 'wss:' : 'ws:';
  return {
    ...DEFAULTS,
    heartbeat: { ...DEFAULTS.heartbeat, answers: true },
    relay: location.host,
    connect: (signal) => connectWebSocket(url, signal),
    createSpool: () => new PageSpool(),
    now: Date.now,
    elapsed: () => performance.now(),
    random: randomBytes,
  };
}
