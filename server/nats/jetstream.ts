// The connection to NATS, its two streams, and what a relay does when they do not answer.
import fs from 'node:fs';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkServerIdentity } from 'node:tls';
import {
  jetstream,
  JetStreamApiCodes,
  JetStreamApiError,
  jetstreamManager,
  type JetStreamClient,
  type JetStreamManager,
} from '@nats-io/jetstream';
import {
  connect,
  credsAuthenticator,
  type ConnectionOptions,
  type Msg,
  type NatsConnection,
} from '@nats-io/transport-node';
import { parseAddress } from '../../io/address.js';
import { describe, failure, hasCode, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Log } from '../log.js';
import { Budget } from './budget.js';
import type { NatsSettings } from './settings.js';

/** The layout of subjects and documents. A later one gets streams of its own. */
const FORMAT = 1;

const REQUEST_TIME = 2 * SECOND;
/** Long enough for NATS 2.9 to elect a leader. */
const PATIENCE = 12 * SECOND;
/** Once NATS has been failing for that long, a client is not kept waiting again. */
const SHORT_PATIENCE = SECOND;

/** Requests for documents that are on their way at once. One document may be 300 KiB. */
const DOCUMENTS_IN_FLIGHT = 64;
const UNAVAILABLE = "the relay's NATS cluster is down or has no quorum";
const STOPPING = 'the relay is stopping';

/**
 * A leader that has just been elected denies a stream until it has applied its log. Told to make it then, NATS 2.9
 * assigns it twice, and it takes no more writes. So a cluster is believed only when it keeps saying so.
 */
const ASKS_OF_A_CLUSTER = 11;
const ASK_INTERVAL = SECOND / 2;

export interface Api {
  connection: NatsConnection;
  client: JetStreamClient;
  manager: JetStreamManager;
}

export const isAtLeast = (wanted: string, version = ''): boolean =>
  version.localeCompare(wanted, 'en', { numeric: true }) >= 0;

export const isConflict = (error: unknown): boolean =>
  error instanceof JetStreamApiError &&
  [JetStreamApiCodes.StreamWrongLastSequence, JetStreamApiCodes.StreamWrongLastSequenceUnknown].some(
    (code) => code === error.code,
  );

async function hasStream(manager: JetStreamManager, name: string): Promise<boolean> {
  try {
    await manager.streams.info(name);
    return true;
  } catch (error) {
    if (error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound) return false;
    throw error;
  }
}

/** The client names no host to Node for a server that it reaches by address, and Node then expects "localhost". */
function identityCheck(servers: string[]): typeof checkServerIdentity {
  const hosts = servers
    .map((server) => parseAddress(server, 'Nats').host)
    .filter((host) => isIP(host) || host === 'localhost');
  return (name, certificate) => {
    const faults = (name === 'localhost' && hosts.length > 0 ? hosts : [name]).map((host) =>
      checkServerIdentity(host, certificate),
    );
    return faults.includes(undefined) ? undefined : faults[0];
  };
}

function connectionOptions({ servers, user, password, credentials, tls }: NatsSettings): ConnectionOptions {
  try {
    return {
      servers,
      name: 'pk relay',
      ...(password === undefined ? { token: user } : { user, pass: password }),
      ...(credentials && { authenticator: credsAuthenticator(fs.readFileSync(credentials)) }),
      ...(tls && {
        tls: { ...tls, checkServerIdentity: identityCheck(servers) } as ConnectionOptions['tls'],
      }),
      timeout: REQUEST_TIME,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      reconnectJitterTLS: 100,
      ignoreAuthErrorAbort: true,
      pingInterval: 2 * SECOND,
      noAsyncTraces: true,
    };
  } catch (error) {
    throw failure('config', 'cannot read NatsCredentials', error);
  }
}

export class JetStream {
  isClosed = false;
  /** As of the last `check`. */
  isFull = false;
  readonly streams: Record<'state' | 'data', string>;
  readonly #settings: NatsSettings;
  readonly #options: ConnectionOptions;
  readonly #log: Log;
  readonly #subscriptions: [subject: string, listener: (message: Msg) => void][] = [];
  readonly #documents = new Budget(DOCUMENTS_IN_FLIGHT);
  #api: Api | undefined;
  #opening: Promise<Api> | undefined;
  #isRemaking = false;
  #failingSince: number | undefined;
  #isReported = false;

  constructor(settings: NatsSettings, log: Log) {
    this.#settings = settings;
    this.#options = connectionOptions(settings);
    this.#log = log;
    this.streams = { state: `${settings.prefix}_${FORMAT}_state`, data: `${settings.prefix}_${FORMAT}_data` };
  }

  subject(...tokens: (string | number)[]): string {
    return [this.#settings.prefix, FORMAT, ...tokens].join('.');
  }

  /** Before the first use. It holds over every reconnection. */
  subscribe(subject: string, listener: (message: Msg) => void): void {
    this.#subscriptions.push([subject, listener]);
  }

  /** At most once, and with no word of whether it arrived. */
  announce(subject: string, payload: Uint8Array | string): void {
    if (this.#api?.connection.isClosed() === false) this.#api.connection.publish(subject, payload);
  }

  /**
   * Runs `work` until it succeeds or patience runs out, so it must be safe to repeat. A `PkError` is final.
   * Each try takes a place of `budget`. The wait for it is no failure of NATS, and costs no patience.
   */
  async insist<Result>(work: (api: Api) => Promise<Result>, budget = this.#documents): Promise<Result> {
    const asked = performance.now();
    let began: number | undefined;
    for (;;) {
      try {
        return await budget.spend(() => {
          began ??= performance.now();
          // During an outage, those in the queue need not each wait for a time-out of their own.
          if (this.#failingSince !== undefined && !this.isFull && performance.now() - asked > 2 * PATIENCE)
            throw new PkError('store', UNAVAILABLE);
          return this.once(work);
        });
      } catch (error) {
        const now = performance.now();
        const isHopeless = now - (this.#failingSince ?? now) > PATIENCE;
        if (
          !describe(error).startsWith(UNAVAILABLE) ||
          this.isClosed ||
          now - (began ?? now) > (isHopeless ? SHORT_PATIENCE : PATIENCE)
        )
          throw error;
        await sleep(100);
      }
    }
  }

  async once<Result>(work: (api: Api) => Promise<Result>): Promise<Result> {
    try {
      return await work(this.#api?.connection.isClosed() === false ? this.#api : await this.#connected());
    } catch (error) {
      if (error instanceof PkError) throw error;
      if (/insufficient resources|resource limits|maximum (?:bytes|messages)/i.test(describe(error))) {
        throw failure('store-full', "the relay's NATS cluster is full", error);
      }
      throw new PkError('store', `${UNAVAILABLE} (${describe(error)})`, { cause: error });
    }
  }

  /** Fails unless both streams take a write now. It also notes how long they have not. */
  async check(): Promise<void> {
    try {
      await this.once(({ client }) =>
        Promise.all(['state', 'data'].map((stream) => client.publish(this.subject(stream, 'probe')))),
      );
      if (this.#isReported) this.#log({ event: 'recovered', message: 'NATS answers again' });
      this.#isReported = this.isFull = false;
      this.#failingSince = undefined;
    } catch (error) {
      if (!this.#isReported && !this.isClosed) this.#log({ event: 'error', message: describe(error) });
      this.#isReported = true;
      this.isFull = hasCode(error, 'store-full');
      this.#failingSince ??= performance.now();
      // NATS may have come back without its streams.
      if (this.#api && !this.#isRemaking) {
        this.#isRemaking = true;
        void this.#makeStreams(this.#api)
          .catch(() => undefined)
          .then(() => (this.#isRemaking = false));
      }
      throw error;
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.#opening?.catch(() => undefined);
    await this.#api?.connection.close();
  }

  #connected(): Promise<Api> {
    if (this.isClosed) throw new Error(STOPPING);
    return (this.#opening ??= this.#open().finally(() => (this.#opening = undefined)));
  }

  async #open(): Promise<Api> {
    const connection = await connect(this.#options);
    try {
      const options = { timeout: REQUEST_TIME, checkAPI: false };
      const api = {
        connection,
        client: jetstream(connection, options),
        manager: await jetstreamManager(connection, options),
      };
      for (const [subject, listener] of this.#subscriptions)
        connection.subscribe(subject, {
          callback: (error, message) => (error ? undefined : listener(message)),
        });
      await this.#makeStreams(api);
      return (this.#api = api);
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  /** Streams that exist are left as their operator has them. */
  async #makeStreams({ connection, manager }: Api): Promise<void> {
    const { replicas } = this.#settings;
    const asks = replicas > 1 || connection.info?.cluster ? ASKS_OF_A_CLUSTER : 1;
    let missing = Object.entries(this.streams);
    for (let asked = 0; asked < asks && missing.length > 0; asked++) {
      if (asked > 0) await sleep(ASK_INTERVAL);
      if (this.isClosed) throw new Error(STOPPING);
      const found = await Promise.all(missing.map(([, name]) => hasStream(manager, name)));
      missing = missing.filter((_, index) => !found[index]);
    }
    for (const [kind, name] of missing) {
      await manager.streams.add({
        name,
        subjects: [this.subject(kind, '>')],
        num_replicas: replicas,
        max_msgs_per_subject: 1,
        allow_direct: kind === 'data',
      });
    }
  }
}
