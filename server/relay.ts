// Puts a relay together from its store, hub, dispatcher and listener.
import { toHex } from '../crypto/bytes.js';
import { randomBytes, verifyingKey } from '../crypto/primitives.js';
import { formatAddress, type Address } from '../io/address.js';
import { MARK_SEED_SIZE, markedChallenge } from '../protocol/extended/mark.js';
import { Dispatcher, type DispatchOptions } from './dispatch.js';
import type { HttpSettings } from './http-listener.js';
import type { RelayLimits } from './limits.js';
import { listenTcp, type Listener } from './listener.js';
import { LocalHub } from './local-hub.js';
import type { Log } from './log.js';
import { openDataFolder, unusable } from './store/data-folder.js';
import { LocalStore } from './store/local-store.js';
import type { StoreLimits } from './store/store.js';

export interface RelaySettings {
  psk: Uint8Array;
  signPk: Uint8Array;
  listen: Address;
  http?: HttpSettings;
  dataDir: string;
  limits: RelayLimits;
  storeLimits: StoreLimits;
  log: Log;
  challenge?: DispatchOptions['challenge'];
}

export interface RelayStatus {
  /** Authenticated connections. */
  clients: number;
  /** Connections that have not yet authenticated. */
  strangers: number;
  clips: number;
  /** Held by the store. */
  bytes: number;
  /** Pullers that wait for a stream. */
  waiting: number;
  streams: number;
}

/** A running relay. */
export interface Relay {
  /** Where it listens, as `host:port`. The port is the real one if 0 was asked for. */
  readonly address: string;
  /** The same for `httpListen`, if it is set. */
  readonly httpAddress?: string;
  status(): Promise<RelayStatus>;
  /** Stops listening, gives transfers up to 5 s to finish, and releases everything. */
  stop(): Promise<void>;
}

const freshChallenge: DispatchOptions['challenge'] = (psk, hello) =>
  markedChallenge(psk, hello, randomBytes(MARK_SEED_SIZE));

export async function openRelay(settings: RelaySettings): Promise<Relay> {
  const { psk, limits, log, dataDir, challenge = freshChallenge } = settings;
  const verifier = verifyingKey(settings.signPk);
  const hub = new LocalHub(limits);
  const folder = await openDataFolder(dataDir);
  const store = await folder
    .shelf(toHex(settings.signPk))
    .then((shelf) => LocalStore.open(shelf, { verifier, limits: settings.storeLimits, now: Date.now, log }))
    .catch((error: unknown) => {
      folder.close();
      throw unusable(dataDir, error);
    });
  const closeStore = (): Promise<void> => store.close().finally(() => folder.close());
  const dispatcher = new Dispatcher({ psk, services: { verifier, store, hub, limits }, challenge, log });
  const listeners: Listener[] = [];
  const stop = async (): Promise<void> => {
    for (const listener of listeners) listener.close();
    await dispatcher.stop();
    await closeStore();
  };
  let address, httpAddress;
  try {
    const tcp = await listenTcp(settings.listen, dispatcher, log);
    listeners.push(tcp);
    address = formatAddress(tcp.address);
    if (settings.http) {
      const http = await (await import('./http-listener.js')).listenHttp(settings.http, dispatcher, log);
      listeners.push(http);
      httpAddress = formatAddress(http.address);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  const also = httpAddress ? ` and ${settings.http?.tls ? 'wss' : 'ws'}://${httpAddress}` : '';
  log({ event: 'listening', message: `listening on ${address}${also} with clips in ${dataDir}` });

  let stopped: Promise<void> | undefined;
  return {
    address,
    httpAddress,
    async status() {
      const { clients, strangers } = dispatcher.admission;
      return { clients: clients.size, strangers: strangers.size, ...hub.usage(), ...(await store.usage()) };
    },
    stop: () => (stopped ??= stop().then(() => log({ event: 'stopped', message: 'stopped' }))),
  };
}
