// The suites that the disk store and the in-process hub pass, on NATS.
import { describe, onTestFinished } from 'vitest';
import { openNatsBackend } from '../../server/nats/backend.js';
import { natsSettings } from '../../src/config/nats.js';
import { hubContract } from '../support/hub-contract.js';
import { natsNodes } from '../support/nats.js';
import { storeContract, storeOptions } from '../support/store-contract.js';

async function group(node, options, limits?) {
  const { verifier, limits: storeLimits, now, log } = storeOptions(options);
  const backend = await openNatsBackend(natsSettings({ nats: node.url }), { limits, storeLimits, now, log });
  onTestFinished(() => backend.close());
  return backend.openGroup(verifier);
}

describe('the store on NATS', () => {
  storeContract(async (options) => (await group((await natsNodes())[0], options)).store);
});

describe('the hubs of two relays on NATS', () => {
  hubContract(async (limits) => {
    const [node] = await natsNodes();
    return [(await group(node, {}, limits)).hub, (await group(node, {}, limits)).hub];
  });
});
