// What a relay's groups share of NATS, and the housekeeping that runs on every relay.
import { hasCode } from '../../protocol/errors.js';
import { MINUTE, SECOND } from '../../protocol/units.js';
import type { Log } from '../log.js';
import { Bodies } from './bodies.js';
import type { ChannelDocument, UploadDocument } from './channel.js';
import { Documents } from './documents.js';
import { JetStream } from './jetstream.js';
import { Leases } from './leases.js';
import { Rpc } from './rpc.js';
import type { NatsSettings } from './settings.js';

const ORPHAN_INTERVAL = MINUTE / 2;

function bodiesIn(key: string, value: unknown): string[] {
  if (value === undefined) return [];
  if (key.startsWith('upload.')) return [(value as UploadDocument).body];
  return key.startsWith('channel.') ? (value as ChannelDocument).clips.map(({ body }) => body) : [];
}

/** Calls `work` every second, but never twice at once. A failure means that NATS is away, which `check` reports. */
function everySecond(work: () => Promise<void>): NodeJS.Timeout {
  let isBusy = false;
  return setInterval(() => {
    if (isBusy) return;
    isBusy = true;
    void work()
      .catch(() => undefined)
      .then(() => (isBusy = false));
  }, SECOND);
}

/** A full NATS still answers, and housekeeping is what frees it. */
function unlessFull(error: unknown): void {
  if (!hasCode(error, 'store-full')) throw error;
}

export class Cluster {
  readonly nats: JetStream;
  readonly documents: Documents;
  readonly leases: Leases;
  readonly bodies: Bodies;
  readonly rpc: Rpc;
  /** Each clears what has expired or been abandoned in its own documents. */
  readonly sweepers = new Set<() => Promise<void>>();
  readonly #timers: NodeJS.Timeout[] = [];
  #orphansSoughtAt = -Infinity;

  private constructor(settings: NatsSettings, log: Log) {
    this.nats = new JetStream(settings, log);
    this.documents = new Documents(this.nats);
    this.leases = new Leases(this.nats);
    this.bodies = new Bodies(this.nats, this.leases);
    this.rpc = new Rpc(this.nats);
    // Of every group, whether or not this relay serves it.
    this.documents.observers.add((key, value, previous) => {
      this.bodies.countReferences(bodiesIn(key, value), 1);
      this.bodies.countReferences(bodiesIn(key, previous), -1);
    });
  }

  /** It resolves even if NATS is down, and keeps trying. */
  static async open(settings: NatsSettings, log: Log): Promise<Cluster> {
    const cluster = new Cluster(settings, log);
    const { nats, documents, leases } = cluster;
    await nats
      .check()
      .then(() => documents.catchUp())
      .catch(() => undefined);
    cluster.#timers.push(
      setInterval(() => leases.announce(), SECOND),
      everySecond(() =>
        nats
          .check()
          .catch(unlessFull)
          .then(() => leases.beat()),
      ),
      everySecond(() => cluster.#sweep()),
      everySecond(() => cluster.#collect()),
    );
    return cluster;
  }

  close(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    return this.nats.close();
  }

  async #sweep(): Promise<void> {
    await this.documents.catchUp();
    for (const sweep of this.sweepers) await sweep().catch(unlessFull);
  }

  async #collect(): Promise<void> {
    await this.documents.catchUp();
    await this.bodies.collect();
    if (performance.now() - this.#orphansSoughtAt < ORPHAN_INTERVAL) return;
    this.#orphansSoughtAt = performance.now();
    await this.bodies.findOrphans();
    await this.documents.forgetDeletions();
  }
}
