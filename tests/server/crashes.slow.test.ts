// A real relay, killed with SIGKILL at each step of a copy and of a move, and then started again.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { clientContext } from '../../src/config/client.js';
import { digest, failureOf, MiB, noise, text } from '../support/bytes.js';
import { keys, testRelay } from '../support/relay.js';
import { KEYS, machine, ok, ROOT } from '../support/sandbox.js';

const [OLDEST, OLD, NEW] = [noise(10, 1), noise(MiB + 10, 2), noise(MiB + 20, 3)];
const NAMES = { [digest(OLDEST)]: 'oldest', [digest(OLD)]: 'old', [digest(NEW)]: 'new' };

/** It gives up at the first cut, so that its result says whether the relay acknowledged. */
const impatient = (connect, channel) =>
  clientOver({ ...clientContext({ ...keys, connect, channel }), retryTime: 0 });

async function riggedRelay(channel, env) {
  const host = machine({ DataDir: 'data' });
  const before = await testRelay({ dataDir: host.path('data') });
  await before.client().copy(OLDEST, { channel, keep: 2 });
  await before.client().copy(OLD, { channel });
  await before.stop();

  Object.assign(host.env, env, {
    TRACE: host.path('trace'),
    NODE_OPTIONS: `--require "${path.join(ROOT, 'tests/support/crash.cjs')}"`,
  });
  const relay = await host.serve();
  relay.child.kill('SIGUSR2');
  await relay.until('stderr', /status/);
  const trace = () => fs.readFileSync(host.path('trace'), 'utf8').trim().split('\n');
  return { host, relay, trace, client: impatient(relay.address, channel) };
}

/** The current clip and the history, by name, after a restart. */
async function survivors(host, channel) {
  const relay = await testRelay({ dataDir: host.path('data') });
  const name = (item) =>
    relay
      .client()
      .paste({ channel, item })
      .then(
        (bytes) => NAMES[digest(bytes)] ?? 'ALTERED',
        ({ code }) => code,
      );
  const state = `${await name()}: ${await name(1)}, ${await name(2)}`;
  expect(relay.log.filter(({ event }) => event === 'damaged')).toEqual([]);
  expect(fs.readdirSync(host.path('data', KEYS.SignPk)).filter((file) => file.endsWith('.partial'))).toEqual(
    [],
  );
  await relay.stop();
  return state;
}

const BEFORE = 'old: old, oldest';

describe.each([
  ['the default channel', ''],
  ['a named channel', 'work'],
])('on %s', (_, channel) => {
  test.each([
    ['copy', (client) => client.copy(NEW), 'new: new, old'],
    ['move', (client) => client.move(), 'empty: oldest, empty'],
    ['clear -item 2', (client) => client.clear({ item: 2 }), 'old: old, empty'],
  ])(
    'a kill at each step of a %s leaves all of it done or none, and never undoes an acknowledgement',
    async (_, act, after) => {
      const seen = new Set();
      for (let step = 1, acknowledged = false; !acknowledged; step++) {
        expect(step).toBeLessThan(50);
        const { host, relay, client } = await riggedRelay(channel, { CRASH_AT: String(step) });
        acknowledged = await act(client).then(
          () => true,
          () => false,
        );
        await relay.kill();
        const state = await survivors(host, channel);
        expect(acknowledged ? [after] : [BEFORE, after], `step ${step}`).toContain(state);
        seen.add(`${acknowledged} ${state}`);
      }
      expect([...seen]).toEqual([`false ${BEFORE}`, `false ${after}`, `true ${after}`]);
    },
  );

  // A kill spares the system's cache, and a power cut does not. So the order of the syncs is checked too.
  test('the answer follows the syncs', async () => {
    const { client, trace } = await riggedRelay(channel, {});
    await client.copy(NEW);
    expect(trace().join(', ')).toMatch(/write, sync file, rename \.\w+, sync folder, unlink \.clip, send/);
    await client.move();
    expect(trace().join(', ')).toMatch(/send, writeFile \.empty, unlink \.clip, sync folder, send/);
  });

  test('a full disk is a clear refusal, which leaves the previous clip and no leftovers', async () => {
    const { host, client } = await riggedRelay(channel, { FAIL_WRITES: 'ENOSPC' });
    expect(await failureOf(client.copy(noise(20 * MiB)))).toMatchObject({
      code: 'store-full',
      message: expect.stringContaining('disk is full'),
    });
    expect(digest(await client.paste())).toBe(digest(OLD));
    await expect
      .poll(() => fs.readdirSync(host.path('data', KEYS.SignPk)).map((file) => path.extname(file)))
      .toEqual(['.clip', '.clip']);
  });

  test('of 20 racing movers one exits 0, with the clip, and the others output nothing', async () => {
    const relay = await testRelay({ dataDir: machine().path('data') });
    await relay.client().copy('the prize', { channel });
    const user = relay.machine({ Channel: channel });
    const results = await Promise.all(Array.from({ length: 20 }, () => user.run(['move'])));
    expect(results.map(({ code, stdout }) => `${code} ${stdout}`).sort()).toEqual([
      '0 the prize',
      ...Array(19).fill('1 '),
    ]);
  });
});

test('a clip is in the state folder by default, and survives kill -9', async () => {
  const host = machine({}, { env: { XDG_STATE_HOME: '' } });
  const first = await host.serve(['-datadir', ':memory:']);
  await ok(host.run(['copy', '-connect', first.address], 'forgotten'));
  await first.kill();

  const second = await host.serve(['-listen', first.address]);
  expect((await failureOf(impatient(first.address).paste())).code).toBe('empty');
  await ok(host.run(['copy', '-connect', first.address], 'kept'));
  expect(second.read('stderr')).toContain(`pk/relay-${first.address.replace(':', '-')}`);
  await second.kill();
  await host.serve(['-listen', first.address]);
  expect(text(await impatient(first.address).paste())).toBe('kept');
});
