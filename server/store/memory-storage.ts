import { TemporarySpool } from '../../io/spool.js';
import type { Body, ClipStorage, Draft } from './storage.js';

const nothing = (): Promise<void> => Promise.resolve();

function bodyOf(spool: TemporarySpool): Body {
  let holders = 1;
  const release = (): Promise<void> => (--holders === 0 ? spool.close() : nothing());
  return {
    hold() {
      holders++;
      return { read: (offset) => spool.read(offset), close: release };
    },
    remove: release,
    setAside: release,
  };
}

function createDraft(): Draft {
  const spool = new TemporarySpool();
  return {
    get length() {
      return spool.length;
    },
    append: (bytes) => spool.append(bytes),
    sync: () => Promise.resolve(spool.length),
    read: () => spool.read(),
    finish: () => spool.flush(),
    publish: () => Promise.resolve(bodyOf(spool)),
    sleep: () => spool.flush(),
    wake: nothing,
    discard: () => spool.close(),
  };
}

/** `DataDir = ":memory:"`. Large clips spill to nameless temporary files, so memory stays flat here too. */
export const memoryStorage: ClipStorage = {
  load: () => Promise.resolve({ clips: [], tombstones: [], drafts: [] }),
  create: () => Promise.resolve(createDraft()),
  bury: nothing,
  forget: nothing,
  sync: nothing,
  durable: false,
};
