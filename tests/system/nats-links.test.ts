// Links on NATS, across two relays.
import { linksContract } from '../support/links-contract.js';
import { natsNodes } from '../support/nats.js';
import { testRelay } from '../support/relay.js';

linksContract(async (config) => {
  const [{ url }] = await natsNodes();
  return [await testRelay({ ...config, nats: url }), await testRelay({ ...config, nats: url })];
});
