import { describe, onTestFinished } from 'vitest';
import { openDataFolder } from '../../server/store/data-folder.js';
import { DiskStorage } from '../../server/store/disk-storage.js';
import { LocalStore } from '../../server/store/local-store.js';
import { memoryStorage } from '../../server/store/memory-storage.js';
import { LocalHub } from '../../server/streams/local-hub.js';
import { lastingRelay } from '../support/devices.js';
import { hubContract } from '../support/hub-contract.js';
import { linksContract } from '../support/links-contract.js';
import { recordsContract } from '../support/records-contract.js';
import { revocationContract } from '../support/revocation-contract.js';
import { temporaryFolder } from '../support/sandbox.js';
import { storeContract, storeOptions } from '../support/store-contract.js';

describe.each([
  ['on disk', () => new DiskStorage(temporaryFolder())],
  ['in memory', () => memoryStorage],
])('the store %s', (_, storage) => {
  storeContract(async (options) => {
    const store = await LocalStore.open(storage(), storeOptions(options));
    onTestFinished(() => store.close());
    return store;
  });
});

describe('the hub of one relay', () => {
  hubContract((limits) => Array(2).fill(new LocalHub(limits)));
});

describe.each([
  ['on disk', temporaryFolder],
  ['in memory', () => ':memory:'],
])('the records %s', (_, place) => {
  recordsContract(async () => {
    const folder = await openDataFolder(place(), () => {});
    onTestFinished(folder.close);
    return Array(2).fill(folder.records);
  });
});

describe('revocation on one relay', () => {
  revocationContract(async () => Array(2).fill(await lastingRelay()));
});

describe('links on one relay', () => {
  linksContract(async (config) => Array(2).fill(await lastingRelay(config)));
});
