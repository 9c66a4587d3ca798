import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { freePort, machine, PK } from './sandbox.js';

/** The real piknik, if PIKNIK_BIN names it. */
export const PIKNIK = process.env.PIKNIK_BIN && [process.env.PIKNIK_BIN];
const PROGRAMS = { pk: PK, piknik: PIKNIK };

export async function untilListening(port) {
  const accepts = async () => {
    const probe = net.connect(port, '127.0.0.1');
    return once(probe, 'connect')
      .then(
        () => true,
        () => false,
      )
      .finally(() => probe.destroy());
  };
  await expect.poll(accepts).toBe(true);
}

/** Starts a relay of either kind, and returns a function that gives machines for it. */
export async function relayOf(kind, args = []) {
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  machine({ Listen: address, SignSk: undefined, EncryptSk: undefined }, { program: PROGRAMS[kind] }).start([
    '-server',
    ...args,
  ]);
  await untilListening(port);
  return (client, config = {}) => machine({ Connect: address, ...config }, { program: PROGRAMS[client] });
}

/** piknik's relay cannot be asked whether a puller waits, so this pushes until one does. */
export async function pushWhenPulled(push) {
  for (let tries = 0; tries < 100; tries++) {
    const result = await push();
    if (result.code === 0 || !/nobody is pulling|no .*waiting/i.test(result.stderr)) return result;
    await sleep(100);
  }
  throw new Error('nobody came to pull');
}
