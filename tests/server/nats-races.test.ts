// Orders of events that a real NATS gives too rarely to wait for. The connection is a stand-in, and the clock is fake.
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { Bodies, canPurge } from '../../server/nats/bodies.js';
import { LEASE } from '../../server/nats/leases.js';
import { Rpc } from '../../server/nats/rpc.js';
import { beginUpload } from '../../server/nats/upload.js';
import { failureOf, noise, text } from '../support/bytes.js';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
});

const subject = (...tokens) => tokens.join('.');

/** `Bodies` over a data stream in memory, with nobody holding anything. */
function bodiesInMemory() {
  const messages = new Map();
  const getMessage = async (_, { last_by_subj }) => messages.get(last_by_subj);
  const purge = async (_, { filter }) =>
    [...messages.keys()]
      .filter((key) => key.startsWith(filter.slice(0, -1)))
      .forEach((key) => messages.delete(key));
  const api = {
    connection: { info: { version: '2.10.0' } },
    client: { publish: async (key, data) => messages.set(key, { data }) },
    manager: { direct: { getMessage }, streams: { getMessage, purge } },
  };
  const run = (work) => work(api);
  const holds = { isAbandoned: () => true, hold: () => () => {} };
  return { messages, holds, bodies: new Bodies({ subject, streams: {}, once: run, insist: run }, holds) };
}

test('a body outlasts its clip by a whole lease, for a reader whose hold is not yet known', async () => {
  const { messages, bodies } = bodiesInMemory();
  await bodies.put('body', 1, noise(1));
  const left = [];
  bodies.condemn('body');
  vi.advanceTimersByTime(LEASE - 1);
  bodies.condemn('body');
  for (const time of [0, LEASE - 1, 2]) {
    vi.advanceTimersByTime(time);
    await bodies.collect();
    left.push(messages.size);
  }
  expect(left).toEqual([1, 1, 0]);
});

test('a record that is being deleted reads as missing, and not as malformed', async () => {
  const { bodies } = bodiesInMemory();
  await bodies.put('body', 0, noise(0));
  expect((await failureOf(bodies.record('body'))).message).toMatch(/missing from NATS/);
});

test('a commit so slow that its body was collected is not acknowledged', async () => {
  const { bodies, holds } = bodiesInMemory();
  const upload = await beginUpload(
    { bodies, leases: holds },
    { channel: '', head: noise(64) },
    {
      checkRoom() {},
      async commit(body) {
        bodies.condemn(body);
        vi.advanceTimersByTime(LEASE + 1);
        await bodies.collect();
      },
    },
  );
  await upload.append(noise(100));
  expect((await failureOf(upload.commit({ time: 1 }))).message).toMatch(/missing from NATS/);
});

test('a call between relays runs once, though it arrives again, and after its successor', async () => {
  let deliver;
  const rpc = new Rpc({ subject, subscribe: (_, listener) => (deliver = listener) });
  const handled = [];
  rpc.open('box', async (_, payload) => (handled.push(text(payload)), new Uint8Array()));
  for (const number of [1, 1, 2, 1, 2, 3])
    deliver({
      subject: `rpc.relay.box.piece.caller.${number}`,
      data: Buffer.from(`call ${number}`),
      respond() {},
    });
  expect(handled).toEqual(['call 1', 'call 2', 'call 3']);
});

test('a purge is used only on versions where it is safe', () => {
  expect([undefined, '2.9.9', '2.9.17', '2.9.18', '2.10.0', '3.0.0'].filter(canPurge)).toEqual([
    '2.9.18',
    '2.10.0',
    '3.0.0',
  ]);
});
