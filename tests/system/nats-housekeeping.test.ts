// What NATS itself does not ensure: a change is atomic, and a deletion takes nothing else and needs no room.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Cluster } from '../../server/nats/cluster.js';
import { natsSettings } from '../../src/config/nats.js';
import { digest, failureOf, MiB, noise, text } from '../support/bytes.js';
import { leaderOf, natsNodes } from '../support/nats.js';
import { testRelay } from '../support/relay.js';
import { temporaryFolder } from '../support/sandbox.js';

const SLOW = { timeout: 300_000 };
const PATIENTLY = { timeout: 90_000, interval: 250 };
const outcomeOf = (work) =>
  work.then(
    () => 'done',
    ({ code }) => code,
  );

test('a node that crashes after a clip was deleted comes back with all the others', SLOW, async () => {
  const nodes = await natsNodes(3);
  const client = (await testRelay({ nats: nodes.map(({ url }) => url) })).client();
  await client.copy('precious', { channel: 'kept' });
  await client.copy(noise(MiB), { channel: 'replaced' });
  await client.copy('newer', { channel: 'replaced' });
  const leader = await leaderOf(nodes, 'data');
  const follower = nodes.find((node) => node !== leader);
  const messages = async () => (await follower.streams()).data?.state.messages;
  // Each clip is a record and a piece, and there is the probe.
  await expect.poll(messages, PATIENTLY).toBe(5);
  const newest = async () => (await follower.streams()).data?.state.last_seq;
  const threeMoreProbes = async (since) => expect.poll(newest, PATIENTLY).toBeGreaterThan(since + 2);
  // Only a later entry of its log tells a node that the deletion is one to replay.
  await threeMoreProbes(await newest());
  const beforeCrash = await newest();
  await follower.kill();
  await follower.start();
  await threeMoreProbes(beforeCrash);
  expect(await messages()).toBe(5);
  expect(text(await client.paste({ channel: 'kept' }))).toBe('precious');
});

async function clientOfSmallNats() {
  const settings = path.join(temporaryFolder(), 'nats.conf');
  fs.writeFileSync(settings, 'jetstream { max_file_store: 8MB }');
  const [node] = await natsNodes(1, ['-c', settings]);
  const client = (await testRelay({ nats: node.url })).client();
  await client.copy('x', { channel: 'small' });
  await client.copy(noise(5 * MiB), { channel: 'first' });
  expect((await failureOf(client.copy(noise(5 * MiB), { channel: 'second' }))).code).toBe('store-full');
  return client;
}

test('a NATS that an upload has filled frees itself, and keeps its clips', SLOW, async () => {
  const client = await clientOfSmallNats();
  // This frees too little to be written down now.
  expect(await outcomeOf(client.clear({ channel: 'small' }))).toBe('store-full');
  expect((await client.list()).map(({ channel }) => channel)).toEqual(['first']);
  await expect
    .poll(() => outcomeOf(client.copy(noise(2 * MiB), { channel: 'second' })), PATIENTLY)
    .toBe('done');
  expect(digest(await client.paste({ channel: 'first' }))).toBe(digest(noise(5 * MiB)));
  await expect.poll(() => outcomeOf(client.paste({ channel: 'small' }))).toBe('empty');
});

test('a full NATS can be cleared at once', async () => {
  const client = await clientOfSmallNats();
  await Promise.all([1, 2].map(() => client.clear({ channel: 'first' })));
  await client.copy(noise(2 * MiB), { channel: 'second' });
  expect((await client.list()).map(({ channel }) => channel)).toEqual(['second', 'small']);
});

test(
  'of two relays that change one document at the same moment, neither loses its change',
  SLOW,
  async () => {
    const nodes = await natsNodes(3);
    const relays = [];
    for (const { url } of nodes.slice(1)) {
      const cluster = await Cluster.open(natsSettings({ nats: url, natsReplicas: 3 }), () => {});
      onTestFinished(() => cluster.close());
      relays.push(cluster.documents);
    }
    const raise = (documents) => documents.update('count', (count = 0) => ({ value: count + 1 }));
    for (let round = 0; round < 50; round++) await Promise.all(relays.map(raise));
    expect(await relays[0].get('count')).toBe(100);
  },
);
