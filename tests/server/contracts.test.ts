import { describe, onTestFinished } from 'vitest';
import { LocalHub } from '../../server/local-hub.js';
import { DiskShelf } from '../../server/store/disk-shelf.js';
import { LocalStore } from '../../server/store/local-store.js';
import { memoryShelf } from '../../server/store/memory-shelf.js';
import { hubContract } from '../support/hub-contract.js';
import { temporaryFolder } from '../support/sandbox.js';
import { storeContract, storeOptions } from '../support/store-contract.js';

describe.each([
  ['on disk', () => new DiskShelf(temporaryFolder())],
  ['in memory', () => memoryShelf],
])('the store %s', (_, shelf) => {
  storeContract(async (options) => {
    const store = await LocalStore.open(shelf(), storeOptions(options));
    onTestFinished(() => store.close());
    return store;
  });
});

describe('the hub of one relay', () => {
  hubContract((limits) => Array(2).fill(new LocalHub(limits)));
});
