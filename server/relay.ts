// Puts a relay together from its back end, directory, dispatcher and listeners.
import { randomBytes } from '../crypto/primitives.js';
import { formatAddress, type Address } from '../io/address.js';
import { describe } from '../protocol/errors.js';
import { MARK_SEED_SIZE, markedChallenge } from '../protocol/extended/mark.js';
import { count } from '../protocol/units.js';
import { Directory, type AccessEntry } from './admission/access.js';
import { Dispatcher, type DispatchOptions } from './admission/dispatch.js';
import { openLocalBackend, type Backend } from './backend.js';
import { RelayKey } from './devices/relay-key.js';
import { Rosters } from './devices/rosters.js';
import { Visits } from './devices/visits.js';
import type { RelayLimits } from './limits.js';
import { Links } from './links/links.js';
import type { CertificateSource } from './listeners/certificate.js';
import type { HttpSettings } from './listeners/http.js';
import { listenTcp, type Listener } from './listeners/tcp.js';
import type { Log } from './log.js';
import type { NatsSettings } from './nats/settings.js';
import type { Shared } from './peer.js';
import type { RelayStatus } from './status.js';
import type { StoreLimits } from './store/store.js';

export interface RelaySettings {
  access: AccessEntry[];
  listen: Address;
  /** The flag that gave `listen`, if the key did not. */
  listenSource?: string;
  http?: HttpSettings;
  /** The same for `http`. */
  httpSource?: string;
  /** The page's address as the world sees it. */
  publicUrl?: string;
  /** Whether it announces itself by DNS-SD. */
  announces?: boolean;
  metrics?: Address;
  /** With it, `dataDir` is not used. */
  nats?: NatsSettings;
  dataDir: string;
  /** Where a copy of the relay's own key is kept, if it may write there. */
  spareKeyFile?: string;
  limits: RelayLimits;
  storeLimits: StoreLimits;
  log: Log;
  now?: () => number;
  challenge?: DispatchOptions['challenge'];
}

/** A running relay. */
export interface Relay {
  /** Where it listens, as `host:port`. The port is the real one if 0 was asked for. */
  readonly address: string;
  /** The same for `httpListen` and `metricsListen`, if they are set. */
  readonly httpAddress?: string;
  readonly metricsAddress?: string;
  status(): Promise<RelayStatus>;
  /** Stops listening, gives transfers up to 5 s to finish, and releases everything. */
  stop(): Promise<void>;
}

const freshChallenge: DispatchOptions['challenge'] = (psk, hello, mark) =>
  markedChallenge(psk, hello, randomBytes(MARK_SEED_SIZE), mark);

export class RunningRelay implements Relay {
  address = '';
  httpAddress: string | undefined;
  metricsAddress: string | undefined;
  readonly dispatcher: Dispatcher;
  readonly #settings: RelaySettings;
  readonly #backend: Backend;
  readonly #directory: Directory;
  readonly #shared: Shared;
  readonly #listeners: Listener[] = [];
  #reloading: Promise<unknown> = Promise.resolve();
  #stopAnnouncing: (() => Promise<void>) | undefined;
  #stopped: Promise<void> | undefined;

  private constructor(settings: RelaySettings, backend: Backend) {
    const { limits, storeLimits, log, now = Date.now, challenge = freshChallenge } = settings;
    this.#settings = settings;
    this.#backend = backend;
    const { records, invitations } = backend;
    const rosters = new Rosters(records, log);
    this.#directory = new Directory(backend, rosters);
    this.#shared = {
      limits,
      storeLimits,
      now,
      invitations,
      rosters,
      relayKey: new RelayKey(records, settings.spareKeyFile, log),
      visits: new Visits(records, now),
      links: new Links({ records, rosters, storeOf: (group) => this.#directory.storeOf(group), now, log }),
      publicUrl: settings.publicUrl,
      factsOf: this.#directory.factsOf,
    };
    this.dispatcher = new Dispatcher({ directory: this.#directory, shared: this.#shared, challenge, log });
  }

  static async open(settings: RelaySettings): Promise<RunningRelay> {
    const options = { ...settings, now: settings.now ?? Date.now };
    const { nats, dataDir } = settings;
    const backend = await (nats
      ? (await import('./nats/backend.js')).openNatsBackend(nats, options)
      : openLocalBackend(dataDir, options));
    const relay = new RunningRelay(settings, backend);
    try {
      await relay.#directory.replace(settings.access);
      await relay.#shared.rosters.inspect();
      await relay.#listen();
    } catch (error) {
      await relay.#release();
      throw error;
    }
    return relay;
  }

  readonly status = async (): Promise<RelayStatus> => {
    const { clients, strangers } = this.dispatcher.admission;
    const status = {
      clients: clients.size,
      strangers: strangers.size,
      clips: 0,
      bytes: 0,
      waiting: 0,
      streams: 0,
    };
    for (const { store, hub } of this.#directory.groups) {
      const usage = { ...hub.usage(), ...(await store.usage()) };
      for (const key of ['clips', 'bytes', 'waiting', 'streams'] as const) status[key] += usage[key];
    }
    return status;
  };

  /** Takes new entries. If that fails, the earlier entries stay in force. */
  readonly reload = (access: AccessEntry[]): Promise<void> => {
    const reloaded = this.#reloading.then(async () => {
      if (this.#stopped) return;
      await this.#directory.replace(access);
      const ended = await this.dispatcher.revoke();
      await this.#directory.closeGroups();
      this.#settings.log({
        event: 'reloaded',
        message: `reloaded ${count(access.length, 'key')}, and ended ${count(ended, 'session')}`,
      });
    });
    this.#reloading = reloaded.catch(() => undefined);
    return reloaded;
  };

  reloadCertificate(): void {
    this.#shared.certificate?.reload();
  }

  readonly stop = (): Promise<void> =>
    (this.#stopped ??= this.#release().then(() =>
      this.#settings.log({ event: 'stopped', message: 'stopped' }),
    ));

  async #listen(): Promise<void> {
    const { listen, listenSource = 'Listen', http, metrics, log } = this.#settings;
    const keep = (listener: Listener): string => {
      this.#listeners.push(listener);
      return formatAddress(listener.address);
    };
    const main = await listenTcp(listen, listenSource, this.dispatcher, log);
    const addresses = [(this.address = keep(main))];
    this.#shared.certificate = http && (await this.#certificateFor(http));
    if (metrics) {
      const observed = {
        status: this.status,
        check: () => this.#backend.check(),
        counts: this.dispatcher.counts,
        certificate: this.#shared.certificate,
      };
      this.metricsAddress = keep(
        await (await import('./listeners/metrics.js')).listenMetrics(metrics, observed, log),
      );
    }
    // Last, so that a relay that cannot start spends no try for a certificate.
    if (http) {
      this.httpAddress = keep(await this.#listenHttp(http));
      addresses.push(
        `${this.#shared.certificate ? 'wss' : 'ws'}://${this.httpAddress.replace(/^:/, '0.0.0.0:')}`,
      );
    }
    if (this.#settings.announces)
      this.#stopAnnouncing = (await import('../io/discovery/announce.js')).announce(
        main.address,
        (host, error) =>
          log({ event: 'error', message: `cannot announce the relay on ${host}: ${describe(error)}` }),
      );
    if (this.metricsAddress) addresses.push(`http://${this.metricsAddress}/metrics`);
    log({
      event: 'listening',
      message: `listening on ${addresses.join(' and ')} with clips in ${this.#backend.name}`,
    });
  }

  async #certificateFor({ address, tls, acme }: HttpSettings): Promise<CertificateSource | undefined> {
    const { now = Date.now, log } = this.#settings;
    if (tls) return (await import('./listeners/certificate.js')).certificateFiles(tls, now);
    if (!acme) return undefined;
    const { Renewal } = await import('./acme/renewal.js');
    return new Renewal(acme, { host: address.host, records: this.#backend.records, now, log });
  }

  async #listenHttp(http: HttpSettings): Promise<Listener> {
    const { listen, httpSource = 'HttpListen', log } = this.#settings;
    const { address, acme } = http;
    const { certificate } = this.#shared;
    const { listenHttp } = await import('./listeners/http.js');
    const listener = await listenHttp(address, httpSource, certificate, this.dispatcher, log);
    const { port } = listener.address;
    // A page on loopback, beside a relay that is not, stands behind a proxy whose address is unknown here.
    const isLocal = ({ host }: Address): boolean => /^(?:127\.|::1$|localhost$)/.test(host);
    if (!isLocal(address) || isLocal(listen))
      this.#shared.page = { port, secure: certificate !== undefined, local: isLocal(address) };
    if (acme) this.#shared.publicUrl ??= new URL(`https://${acme.domain}:${port}`).href;
    return listener;
  }

  async #release(): Promise<void> {
    for (const listener of this.#listeners) listener.close();
    await this.#stopAnnouncing?.();
    await this.#shared.certificate?.close();
    await this.dispatcher.stop();
    await Promise.all([this.#reloading, this.#shared.visits.settle(), this.#shared.links.close()]);
    await this.#directory.closeGroups(true).finally(() => this.#backend.close());
  }
}
