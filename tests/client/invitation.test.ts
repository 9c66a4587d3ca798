// An invitation that a relay, or a pause of the inviter, gets in the way of.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { invite, join } from '../../client/devices/pairing.js';
import { SocketConnection } from '../../io/socket.js';
import { clientContext } from '../../src/config/client.js';
import vectors from '../fixtures/pairing-v1.json';
import { event, failureOf, unhex } from '../support/bytes.js';
import { falseRelay } from '../support/false-relay.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { launch, ROOT } from '../support/sandbox.js';

const contextAt = (connect) => clientContext({ ...keys, connect });

test.each([
  ['says that it has expired', (session) => session.send({ type: 'refused', code: 'expired', reason: 'x' })],
  ['says that it is busy', (session) => session.send({ type: 'refused', code: 'busy', reason: 'x' })],
  ['talks out of turn', (session) => session.send({ type: 'done' })],
  ['hangs up', () => {}],
])(
  'a relay that takes the inviter’s answer and then %s has made a try, and gets no other',
  async (_, then) => {
    let invitations = 0;
    const connect = await falseRelay(async (session) => {
      invitations++;
      await session.send(
        { type: 'invited', number: 7 },
        { type: 'pair', message: unhex(vectors.messages[0]) },
      );
      await session.receive('pair');
      await then(session);
    });
    const error = await failureOf(invite(contextAt(connect), async () => {}, {}));
    expect([error.code, invitations]).toEqual(['code', 1]);
    expect(error.message).toMatch(/someone tried/);
  },
);

test('an invitation that is cut before any try goes on under a new code', async () => {
  const relay = await testRelay();
  let cutFirst;
  const path = await middlebox(relay.address, (piece, { cut }) => ((cutFirst ??= cut), piece));
  const second = event();
  let codes = 0;
  const inviting = invite(
    contextAt(path.address),
    async ({ code }) => (codes++ ? second.resolve(code) : cutFirst()),
    {},
  );
  await join({ ...contextAt(relay.address), name: 'phone' }, await second, async () => {});
  expect((await inviting).device).toBe('phone');
});

test('a code is dead after ten minutes by the clock, even if the inviter slept through them', async () => {
  const relay = await testRelay();
  const [code, clock] = [event(), { ahead: 0 }];
  const context = { ...contextAt(relay.address), now: () => Date.now() + clock.ahead };
  const inviting = failureOf(invite(context, async (shown) => code.resolve(shown.code), {}));
  await code;
  clock.ahead = 601_000;
  await failureOf(join({ ...contextAt(relay.address), name: 'phone' }, await code, async () => {}));
  expect((await inviting).message).toMatch(/nobody joined/);
});

test('the relay keeps the invitation of an inviter that is suspended for longer than a session may be silent', async () => {
  const relay = await testRelay({ limits: { heartbeat: { interval: 20, silence: 200 } } });
  const inviter = relay.machine().start(['invite', '-json']);
  await inviter.until('stdout', /\n/);
  inviter.child.kill('SIGSTOP');
  await sleep(600);
  inviter.child.kill('SIGCONT');
  await join(
    { ...contextAt(relay.address), name: 'phone' },
    JSON.parse(inviter.read('stdout')).code,
    async () => {},
  );
  expect((await inviter.done).code).toBe(0);
});

test('what arrived while the process stood still is read before its silence counts', async () => {
  const speaker = launch([process.execPath, '-e', 'process.stdin.once("data", () => console.log("here"))'], {
    cwd: ROOT,
  });

  const connection = new SocketConnection(() => speaker.child.stdout.pause());
  connection.setPatience({ read: 100 });
  const reading = connection.read();
  speaker.child.stdin.write('go');
  await new Promise(setImmediate);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
  expect(String(await reading)).toBe('here\n');
});
