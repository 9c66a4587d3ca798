// Records and revocations on NATS, across two relays.
import fs from 'node:fs';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openNatsBackend } from '../../server/nats/backend.js';
import { natsSettings } from '../../src/config/nats.js';
import { failureOf } from '../support/bytes.js';
import { damageContract } from '../support/damage-contract.js';
import { groupOn, lastingRelay } from '../support/devices.js';
import { natsNodes } from '../support/nats.js';
import { recordsContract } from '../support/records-contract.js';
import { testRelay } from '../support/relay.js';
import { revocationContract } from '../support/revocation-contract.js';

describe.each([1, 3])('the records of two relays on %i NATS nodes', (size) => {
  recordsContract(async () => {
    const nodes = await natsNodes(size);
    const open = async ({ url }) => {
      const backend = await openNatsBackend(natsSettings({ nats: url, natsReplicas: size }), { log() {} });
      onTestFinished(() => backend.close());
      await expect
        .poll(() =>
          backend.check().then(
            () => true,
            () => false,
          ),
        )
        .toBe(true);
      return backend.records;
    };
    return [await open(nodes[0]), await open(nodes.at(-1))];
  });
});

describe('revocation across two relays', () => {
  revocationContract(async () => {
    const [{ url }] = await natsNodes();
    return [await testRelay({ nats: url }), await testRelay({ nats: url })];
  });
});

describe('damaged records', () => {
  damageContract(async () => {
    const [{ url }] = await natsNodes();
    const relay = await lastingRelay({ nats: url, dataDir: undefined });
    const connection = await connect({ servers: url });
    onTestFinished(() => connection.close());
    const { streams } = await jetstreamManager(connection);
    const [stream, prefix] = ['pk_1_state', 'pk.1.state.doc.record.'];
    return {
      relay,
      async read() {
        const { state } = await streams.info(stream, { subjects_filter: `${prefix}>` });
        const textOf = async (subject) =>
          (await streams.getMessage(stream, { last_by_subj: subject })).string();
        const subjects = Object.keys(state.subjects);
        return Object.fromEntries(
          await Promise.all(subjects.map(async (each) => [each.slice(prefix.length), await textOf(each)])),
        );
      },
      async write(records) {
        await streams.purge(stream, { filter: `${prefix}>` });
        for (const [key, text] of Object.entries(records))
          if (text !== undefined) await jetstream(connection).publish(prefix + key, text);
      },
    };
  });
});

test('a revocation outlives a kill of NATS, and a relay that cannot read the roster admits nobody', async () => {
  const [node] = await natsNodes();
  const { desk, relay } = await groupOn(await testRelay({ nats: node.url }), 'laptop');
  await desk.client().revoke('laptop');
  await desk.client().copy('kept');
  await relay.stop();
  await node.kill();

  const next = await testRelay({ nats: node.url, listen: relay.address });
  expect((await failureOf(next.client().pull())).code).toBe('store');
  await node.start();
  await expect.poll(() => desk.paste().catch(({ code }) => code)).toBe('kept');
  expect((await failureOf(next.client().paste())).code).toBe('denied');
});

test('a NATS that has lost everything gets the roster from a device, and the relay stays the one that is pinned', async () => {
  const [node] = await natsNodes();
  const { desk, laptop, relay } = await groupOn(await testRelay({ nats: node.url }), 'laptop');
  await desk.client().revoke('laptop');
  await node.kill();
  fs.rmSync(`${node.folder}/jetstream`, { recursive: true });
  await node.start();
  await expect
    .poll(() =>
      desk
        .client()
        .copy('again')
        .then(
          () => true,
          () => false,
        ),
    )
    .toBe(true);
  await expect
    .poll(async () => (await desk.paste(), (await node.streams()).state.state.messages))
    .toBeGreaterThan(5);
  await relay.stop();

  await testRelay({ nats: node.url, listen: relay.address });
  expect((await failureOf(laptop.paste())).code).toBe('revoked');
  expect(await desk.paste()).toBe('again');
});
