// Puts a relay together from its store, hub, dispatcher and listener.
import { randomBytes, verifyingKey } from '../crypto/primitives.js';
import { formatAddress, type Address } from '../io/address.js';
import { CHALLENGE_SIZE } from '../protocol/piknik/handshake.js';
import { Dispatcher, type DispatchOptions } from './dispatch.js';
import type { RelayLimits } from './limits.js';
import { listenTcp } from './listener.js';
import { LocalHub } from './local-hub.js';
import type { Log } from './log.js';
import { SpoolStore } from './spool-store.js';

export interface RelaySettings {
  psk: Uint8Array;
  signPk: Uint8Array;
  listen: Address;
  limits: RelayLimits;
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
  status(): Promise<RelayStatus>;
  /** Stops listening, gives transfers up to 5 s to finish, and releases everything. */
  stop(): Promise<void>;
}

export async function openRelay(settings: RelaySettings): Promise<Relay> {
  const { psk, limits, log, challenge = () => randomBytes(CHALLENGE_SIZE) } = settings;
  const store = new SpoolStore();
  const hub = new LocalHub(limits);
  const services = { verifier: verifyingKey(settings.signPk), store, hub, limits };
  const dispatcher = new Dispatcher({ psk, services, challenge, log });
  const listener = await listenTcp(settings.listen, dispatcher, log);
  const address = formatAddress(listener.address);
  log({ event: 'listening', message: `listening on ${address}` });

  let stopped: Promise<void> | undefined;
  const stop = async (): Promise<void> => {
    listener.close();
    await dispatcher.stop();
    await store.close();
    log({ event: 'stopped', message: 'stopped' });
  };
  return {
    address,
    async status() {
      const { clients, strangers } = dispatcher.admission;
      return { clients: clients.size, strangers: strangers.size, ...hub.usage(), ...(await store.usage()) };
    },
    stop: () => (stopped ??= stop()),
  };
}
