// The soak's work. Each job takes `{ channel, signal }`, and fails if anything comes out wrong.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { receive, sendTo } from '../dist/index.js';
import { MiB } from './processes.js';

const large = randomBytes(10 * MiB);
const medium = large.subarray(0, MiB);
const small = large.subarray(0, 500);

const same = (a, b) => assert(Buffer.compare(a, b) === 0, 'the content changed');
const cancelled = (work) =>
  work(AbortSignal.timeout(Math.floor(Math.random() * 40))).catch(
    (error) => error.code === 'aborted' || Promise.reject(error),
  );
const refused = (work, code) =>
  work.then(
    () => assert.fail(`it was not refused as ${code}`),
    (error) => error.code === code || Promise.reject(error),
  );

async function stream(client, call, puller = client) {
  const [pulled, pushed] = await Promise.all([
    puller.pull(call),
    client.push(large, { ...call, wait: true }),
  ]);
  same(pulled, large);
  return pushed;
}

export const clipJobs = (client, port) => [
  (call) => client.copy(small, { ...call, keep: 5 }).then(() => client.history({ ...call, search: 'x' })),
  async (call) => same(await client.copy(large, call).then(() => client.move(call)), large),
  (call) => client.copy('brief', { ...call, ttl: 1, once: true }),
  (call) => stream(client, call),
  ({ channel }) => cancelled((signal) => client.copy(large, { channel, signal })),
  ({ channel }) => cancelled((signal) => client.watch({ channel, signal })[Symbol.asyncIterator]().next()),
  (call) => client.copy(large, call).then(() => cancelled((signal) => client.move({ ...call, signal }))),
  () =>
    new Promise((resolve) =>
      net.connect(port, '127.0.0.1').on('error', resolve).on('close', resolve).resume().end(randomBytes(100)),
    ),
];

/** Forwards to the relay, and cuts each connection after up to 4 MiB from it. */
export async function badLine(port) {
  const server = net.createServer((near) => {
    const far = net.connect(port, '127.0.0.1');
    let left = 20_000 + Math.random() * 4 * MiB;
    const cut = () => [near, far].forEach((socket) => socket.destroy());
    for (const socket of [near, far]) socket.on('error', cut);
    near
      .pipe(far)
      .on('data', ({ length }) => (left -= length) < 0 && cut())
      .pipe(near);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `127.0.0.1:${server.address().port}`;
}

export const cutJobs = (client, farClient) => [(call) => stream(client, call, farClient)];

export const linkJobs = (client) => [
  async ({ signal }) => {
    const { link } = await client.send(medium, { signal, compress: true });
    await cancelled((early) => receive(link, { signal: early }));
    same(await receive(link, { signal }), medium);
    await client.deleteLink(link, { signal });
  },
  async ({ signal }) => {
    const { link } = await client.send(small, { signal, once: true });
    same(await receive(link, { signal }), small);
    await refused(receive(link, { signal }), 'spent');
  },
  async ({ signal }) => {
    const { link } = await client.request({ signal, ttl: 10 });
    await sendTo(link, medium, { signal });
    const [upload] = await client.receive(link, { signal });
    same(await upload.bytes({ signal }), medium);
    // These two are left for the expiry to clear.
    await sendTo(link, small, { signal });
    await cancelled((early) => sendTo(link, large, { signal: early }));
  },
  async ({ signal }) => {
    const { link } = await client.send(small, { signal, ttl: 1 });
    await sleep(1100);
    await refused(receive(link, { signal }), 'expired');
  },
  () => cancelled((signal) => client.send(large, { signal })),
];

/** They listen on every address, so they are only for a namespace.  */
export const directJobs = (client, counts) => [
  async (call) => {
    const pushed = await stream(client, { ...call, direct: true });
    counts.direct += pushed.routes.direct;
  },
];
