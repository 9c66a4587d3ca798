import { toHex } from '../../crypto/bytes.js';
import type { Backend, BackendOptions } from '../backend.js';
import { Cluster } from './cluster.js';
import { NatsHub } from './hub.js';
import { NatsInvitations } from './invitations.js';
import { NatsRecords } from './records.js';
import type { NatsSettings } from './settings.js';
import { NatsStore } from './store.js';

export async function openNatsBackend(
  settings: NatsSettings,
  { limits, storeLimits, now, log }: BackendOptions,
): Promise<Backend> {
  const cluster = await Cluster.open(settings, log);
  return {
    name: `NATS at ${settings.servers.join(', ')}`,
    invitations: new NatsInvitations(cluster),
    records: new NatsRecords(cluster.documents, log),
    openGroup(verifier) {
      const group = toHex(verifier.bytes);
      return Promise.resolve({
        verifier,
        store: new NatsStore(cluster, group, storeLimits, now),
        hub: new NatsHub(cluster, group, limits),
      });
    },
    check: () => cluster.nats.check(),
    close: () => cluster.close(),
  };
}
