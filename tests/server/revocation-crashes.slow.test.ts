// A revocation whose relay, or whose command, is killed with SIGKILL at each of its steps.

import path from 'node:path';
import { expect, test } from 'vitest';
import { group } from '../support/devices.js';
import { machine, ROOT } from '../support/sandbox.js';

const rigged = (user, step) => ({
  CRASH_AT: String(step),
  TRACE: user.path('trace'),
  NODE_OPTIONS: `--require "${path.join(ROOT, 'tests/support/crash.cjs')}"`,
});

/** Everybody agrees on one of two states, and work goes on in either. */
async function stateOf({ desk, laptop, phone, relay }) {
  const gets = (client) =>
    client.paste().then(
      () => 'in',
      ({ code }) => code,
    );
  await desk.client().copy('afterwards');
  expect(await phone.paste()).toBe('afterwards');
  const state = `${await phone.names()}: laptop ${await gets(laptop.client())}, shared keys ${await gets(relay.client())}`;
  expect(relay.log.filter(({ event }) => event === 'damaged')).toEqual([]);
  return state;
}

const BEFORE = 'desk,laptop,phone: laptop in, shared keys in';
const AFTER = 'desk,phone: laptop revoked, shared keys denied';

async function atEachStep(attempt) {
  const seen = new Set();
  for (let step = 1, acknowledged = false; !acknowledged; step++) {
    expect(step).toBeLessThan(60);
    const devices = await group('laptop', 'phone');
    acknowledged = await attempt(devices, step);
    const state = await stateOf(devices);
    expect(acknowledged ? [AFTER] : [BEFORE, AFTER], `step ${step}`).toContain(state);
    seen.add(`${acknowledged} ${state}`);
    await devices.relay.stop();
  }
  expect([...seen]).toEqual([`false ${BEFORE}`, `false ${AFTER}`, `true ${AFTER}`]);
}

test('a kill of the relay leaves all of it done or none, and never undoes an acknowledgement', () =>
  atEachStep(async ({ desk, relay }, step) => {
    let acknowledged;
    await relay.restart(async () => {
      const host = machine({ DataDir: relay.dataDir });
      Object.assign(host.env, rigged(host, step));
      const doomed = await host.serve();
      const confirm = async () => {
        doomed.child.kill('SIGUSR2');
        await doomed.until('stderr', /status/);
        return true;
      };

      acknowledged = await desk
        .via(doomed.address, { retryTime: 0 })
        .revoke('laptop', { confirm })
        .then(
          () => true,
          () => false,
        );
      await doomed.kill();
    });
    return acknowledged;
  }));

test('a kill of the command does too', () =>
  atEachStep(async ({ desk }, step) => {
    const { code } = await desk.run(['revoke', 'laptop', '-yes'], '', {
      env: { ...rigged(desk, step), ARMED: '1' },
    });
    return code === 0;
  }));
