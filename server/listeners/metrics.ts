// `MetricsListen`: /healthz and Prometheus's /metrics. Nothing here is per channel, group or device.
import http from 'node:http';
import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import type { Address } from '../../io/address.js';
import { describe } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Dispatcher } from '../admission/dispatch.js';
import type { Log } from '../log.js';
import type { RelayStatus } from '../status.js';
import type { CertificateSource } from './certificate.js';
import { bind, type Listener } from './tcp.js';

export interface Observed {
  status(): Promise<RelayStatus>;
  check(): Promise<void>;
  counts: Dispatcher['counts'];
  certificate?: CertificateSource;
}

const GAUGES: Record<keyof RelayStatus, [name: string, help: string]> = {
  clients: ['pk_clients', 'Authenticated connections.'],
  strangers: ['pk_unauthenticated_connections', 'Connections that have not yet authenticated.'],
  clips: ['pk_clips', 'Clips in the store.'],
  bytes: ['pk_store_bytes', 'Bytes of clips and unfinished uploads.'],
  waiting: ['pk_waiting_pullers', 'Pullers that wait for a stream.'],
  streams: ['pk_streams', 'Streams under way.'],
};

const MAX_CONNECTIONS = 64;

let processMetrics: Registry | undefined;

/** Once for the process: the library's monitor of the event loop cannot be stopped. */
function processRegistry(): Registry {
  if (!processMetrics) collectDefaultMetrics({ register: (processMetrics = new Registry()) });
  return processMetrics;
}

function createScrape(relay: Observed): () => Promise<[type: string, text: string]> {
  const register = Registry.merge([processRegistry()]);
  const registers = [register];
  const gauges = Object.entries(GAUGES).map(([key, [name, help]]) => ({
    key: key as keyof RelayStatus,
    gauge: new Gauge({ name, help, registers }),
  }));
  const counter = (name: string, help: string, label: string, counts: Map<string, number>): Counter =>
    new Counter({
      name,
      help,
      registers,
      labelNames: [label],
      collect() {
        this.reset();
        for (const [value, count] of counts) this.inc({ [label]: value }, count);
      },
    });
  counter('pk_requests_total', 'Requests that were allowed.', 'operation', relay.counts.requests);
  counter('pk_failures_total', 'Connections that ended in a failure.', 'code', relay.counts.failures);
  const { certificate } = relay;
  const gauge = (name: string, help: string, value: () => number): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      collect() {
        this.set(value());
      },
    });
  if (certificate) {
    gauge(
      'pk_certificate_expiry_timestamp_seconds',
      'When the certificate ends, or 0 if there is none yet.',
      () => (certificate.status().expires ?? 0) / SECOND,
    );
    gauge('pk_certificate_overdue', '1 if it should have been got or replaced by now.', () =>
      Number(certificate.status().overdue),
    );
  }
  return async () => {
    const status = await relay.status();
    for (const { key, gauge } of gauges) gauge.set(status[key]);
    return [register.contentType, await register.metrics()];
  };
}

export async function listenMetrics(address: Address, relay: Observed, log: Log): Promise<Listener> {
  const pages = new Map([
    ['/metrics', createScrape(relay)],
    ['/healthz', () => relay.check().then((): [string, string] => ['text/plain', 'ok\n'])],
  ]);
  const server = http.createServer((request, response) => {
    const answer = (status: number, type: string, text: string): void =>
      void response.writeHead(status, { 'content-type': type }).end(text);
    const page = pages.get(request.url?.split('?')[0] ?? '');
    if (!page) return answer(404, 'text/plain', 'There are /healthz and /metrics.\n');
    page().then(
      ([type, text]) => answer(200, type, text),
      (error: unknown) => answer(503, 'text/plain', `${describe(error)}\n`),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(10 * SECOND);
  const listener = await bind(server, address, 'MetricsListen', log);
  return {
    address: listener.address,
    close() {
      listener.close();
      server.closeAllConnections();
    },
  };
}
