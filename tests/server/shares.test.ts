// No group, and no key of a group, can take what all need.
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { invite } from '../../client/devices/pairing.js';
import { Admission } from '../../server/admission/slots.js';
import { MAX_INVITATIONS } from '../../server/pairing/invitations.js';
import { clientContext } from '../../src/config/client.js';
import { createClient, generateKeys } from '../../src/index.js';
import { event, failureOf, text } from '../support/bytes.js';
import { keys, testRelay } from '../support/relay.js';

async function twoGroups(config) {
  const other = generateKeys();
  const reader = { ...keys, psk: randomBytes(32) };
  const access = [
    { name: 'other', allow: 'read-write', psk: other.psk, signPk: other.signPk },
    { name: 'reader', allow: 'read', psk: reader.psk, signPk: keys.signPk },
  ];
  const relay = await testRelay({ access, ...config });
  const ending = new AbortController();
  onTestFinished(() => ending.abort());
  const at = (own) => ({ ...own, connect: relay.address });
  return { relay, other: at(other), reader: at(reader), own: at(keys), signal: ending.signal };
}

test('a reader that fills the relay shuts out neither another group nor its own, and its watches go on', async () => {
  const { relay, other, reader, own, signal } = await twoGroups({ maxClients: 6 });
  const firsts = Array.from({ length: 6 }, () => {
    const ready = event();
    const first = createClient(reader).watch({ signal, onWatching: ready.resolve }).next();
    first.catch(() => {});
    return { ready, first };
  });
  await Promise.all(firsts.map(({ ready }) => ready));
  expect((await failureOf(createClient(reader).paste())).code).toBe('busy');

  await createClient(other).copy('theirs');
  expect(text(await createClient(other).paste())).toBe('theirs');
  await createClient(own).copy('ours');
  for (const { first } of firsts) expect(text(await (await first).value.bytes())).toBe('ours');
  expect((await relay.status()).clients).toBeLessThanOrEqual(6);
});

test('a group’s invitations are limited, and leave another group its own', async () => {
  const { other, own, signal } = await twoGroups({});
  const open = (config) => {
    const shown = event();
    return Promise.race([
      shown,
      invite(clientContext(config), async () => shown.resolve('open'), { signal }),
    ]);
  };
  for (let i = 0; i < MAX_INVITATIONS; i++) await open(own);
  expect((await failureOf(open(own))).code).toBe('limit');
  expect(await open(other)).toBe('open');
});

test('whatever the order of arrivals, a group is refused only when it has its share, and idle clients go first', () => {
  const arrival = fc.record({
    group: fc.constantFrom('a', 'b', 'c'),
    key: fc.constantFrom('1', '2'),
    idle: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(arrival, { minLength: 20, maxLength: 80 }), (arrivals) => {
      const admission = new Admission({ maxClients: 9, maxStrangers: 100 });
      const present = new Set();
      const count = (test) => [...present].filter(test).length;
      for (const holder of arrivals) {
        const fail = () => {
          present.delete(client);
          if (!client.idle)
            expect(count((each) => each.idle && each.group === holder.group && each.key === holder.key)).toBe(
              0,
            );
        };
        const client = { ...holder, address: '127.0.0.1', close() {}, fail };
        try {
          admission.admit(client, holder);
          present.add(client);
        } catch (error) {
          if (error.code !== 'busy') throw error;
          expect(count(({ group }) => group === holder.group)).toBeGreaterThanOrEqual(3);
          expect(count(({ group, key }) => group === holder.group && key === holder.key)).toBeGreaterThan(0);
        }
        expect(present.size).toBeLessThanOrEqual(9);
      }
    }),
  );
});
