import fs from 'node:fs';
import path from 'node:path';
import { jetstream } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { clientContext } from '../../src/config/client.js';
import { failureOf, text } from '../support/bytes.js';
import { natsNodes } from '../support/nats.js';
import { keys, testRelay } from '../support/relay.js';
import { ROOT } from '../support/sandbox.js';

const FROZEN_AT = 1797734000000;

test('the frozen version 1 streams open whole', async () => {
  const [node] = await natsNodes();
  // The first relay makes the streams.
  await (await testRelay({ nats: node.url })).stop();
  const connection = await connect({ servers: node.url });
  const messages = JSON.parse(fs.readFileSync(path.join(ROOT, 'tests/fixtures/nats-v1.json'), 'utf8'));
  for (const { subject, text, base64 } of messages)
    await jetstream(connection).publish(subject, text ?? Buffer.from(base64, 'base64'));
  await connection.close();

  const relay = await testRelay({ nats: node.url, settings: { now: () => FROZEN_AT } });
  const client = clientOver({ ...clientContext({ ...keys, connect: relay.address }), ttl: Infinity });
  expect(text(await client.paste())).toBe('on the default channel');
  expect(await client.history({ channel: 'notés' })).toMatchObject([
    { name: 'two.txt', preview: 'two', device: 'fixture' },
    { preview: 'one' },
  ]);
  expect(text(await client.paste({ channel: 'notés', item: 2 }))).toBe('one');
  expect(text(await client.paste({ channel: 'secret' }))).toBe('read once');
  expect((await failureOf(client.paste({ channel: 'secret' }))).code).toBe('empty');
});
