// The conditions under which tests/fixtures/extended-v1.json was recorded: one clock, and counted randomness.
import { clientOver } from '../../client/client.js';
import { markedChallenge } from '../../protocol/extended/mark.js';
import { clientContext } from '../../src/config/client.js';
import { keys, testRelay } from './relay.js';

const RECORDED_AT = 1_797_727_148_000;

/** The client's first random value is bytes of `seed`, its second bytes of `seed + 1`, and so on. */
export function recordedClient(seed, connection) {
  return clientOver({
    ...clientContext({ ...keys, deviceName: 'laptop' }),
    connect: async () => connection,
    now: () => RECORDED_AT,
    random: (length) => new Uint8Array(length).fill(seed++),
    challenge: () => new Uint8Array(32).fill(seed++),
  });
}

const fixedMark = (psk, hello) => markedChallenge(psk, hello, new Uint8Array(16).fill(0xff));

/** Connections are handed to its `accept`. */
export async function recordedRelay({ challenge = fixedMark, ...config } = {}) {
  return (await testRelay({ ...config, settings: { challenge, now: () => RECORDED_AT } })).dispatcher;
}

/** Makes the call that an exchange names, and gives its result as the fixture states it. */
export function perform(client, { call, content, options }) {
  const running = content === undefined ? client[call](options) : client[call](content, options);
  return running.then(
    (result) =>
      result instanceof Uint8Array
        ? Buffer.from(result).toString()
        : JSON.parse(JSON.stringify(result ?? null)),
    ({ code }) => ({ error: code }),
  );
}
