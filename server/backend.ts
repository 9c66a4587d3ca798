// What a relay keeps its state in: its own disk and memory, or a cluster that it shares with others.
import fs from 'node:fs';
import { toHex } from '../crypto/bytes.js';
import type { VerifyingKey } from '../crypto/primitives.js';
import type { Log } from './log.js';
import { LocalInvitations, type Invitations } from './pairing/invitations.js';
import { IN_MEMORY, openDataFolder, unusable } from './store/data-folder.js';
import { guarded } from './store/disk-files.js';
import { LocalStore } from './store/local-store.js';
import type { Records } from './store/records.js';
import type { ClipStore, StoreLimits } from './store/store.js';
import type { HubLimits, StreamHub } from './streams/hub.js';
import { LocalHub } from './streams/local-hub.js';

/** Those who share one SignPk, and so their clips, quota and streams. */
export interface Group {
  /** The SignPk that the group began with, which stays its id. */
  verifier: VerifyingKey;
  store: ClipStore;
  hub: StreamHub;
}

export interface Backend {
  /** For the log. */
  readonly name: string;
  readonly invitations: Invitations;
  readonly records: Records;
  /** The caller closes the group's store and hub. */
  openGroup(verifier: VerifyingKey): Promise<Group>;
  /** Fails unless a copy could be stored now. */
  check(): Promise<void>;
  close(): Promise<void>;
}

export interface BackendOptions {
  limits: HubLimits;
  storeLimits: StoreLimits;
  now: () => number;
  log: Log;
}

export async function openLocalBackend(
  dataDir: string,
  { limits, storeLimits, now, log }: BackendOptions,
): Promise<Backend> {
  const folder = await openDataFolder(dataDir, log);
  return {
    name: dataDir,
    invitations: new LocalInvitations(),
    records: folder.records,
    async openGroup(verifier) {
      try {
        const store = await LocalStore.open(await folder.storage(toHex(verifier.bytes)), {
          verifier,
          limits: storeLimits,
          now,
          log,
        });
        return { verifier, store, hub: new LocalHub(limits) };
      } catch (error) {
        throw unusable(dataDir, error);
      }
    },
    check: () => (dataDir === IN_MEMORY ? Promise.resolve() : guarded(checkWritable(dataDir))),
    close: () => Promise.resolve(folder.close()),
  };
}

async function checkWritable(folder: string): Promise<void> {
  await fs.promises.access(folder, fs.constants.W_OK);
  const { blocks, bavail } = await fs.promises.statfs(folder);
  if (blocks > 0 && bavail === 0) throw Object.assign(new Error('full'), { code: 'ENOSPC' });
}
