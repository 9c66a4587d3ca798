// Ten minutes of mixed work, failures included. Afterwards the relay should be where it began.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { configured, PK } from './contenders.js';
import { withClient } from './load.js';
import { freePort, memoryOf, MiB, printTable } from './processes.js';

const MINUTES = Number(process.env.BENCH_MINUTES ?? 10);

function folderSize(folder) {
  const files = fs
    .readdirSync(folder, { recursive: true })
    .map((name) => fs.statSync(path.join(folder, name)))
    .filter((stats) => stats.isFile());
  return `${files.reduce((sum, { size }) => sum + size, 0)} B in ${files.length} files`;
}

/** In MiB. Unlike resident memory, it leaves out what is free and that the allocator has kept. */
async function memoryInUse(metrics) {
  const text = await (await fetch(`http://${metrics}/metrics`)).text();
  const figures = [...text.matchAll(/^nodejs_(?:heap_size_used|external_memory)_bytes (\d+)/gm)];
  return figures.reduce((sum, [, bytes]) => sum + Number(bytes), 0) / MiB;
}

export async function soak() {
  const metrics = `127.0.0.1:${await freePort()}`;
  const { client, relay, config } = await withClient(
    configured('pk', PK, { extra: `DataDir = "data"\nMetricsListen = "${metrics}"\n` }),
  );
  const large = randomBytes(10 * MiB);
  const same = (a, b) => Buffer.compare(a, b) === 0 || Promise.reject(new Error('the content changed'));
  const cancelled = (work) =>
    work(AbortSignal.timeout(Math.floor(Math.random() * 40))).catch(
      (error) => error.code === 'aborted' || Promise.reject(error),
    );
  const jobs = [
    (channel) =>
      client
        .copy(large.subarray(0, 500), { channel, keep: 5 })
        .then(() => client.history({ channel, search: 'x' })),
    async (channel) =>
      same(await client.copy(large, { channel }).then(() => client.move({ channel })), large),
    (channel) => client.copy('brief', { channel, ttl: 1, once: true }),
    async (channel) =>
      same(
        (await Promise.all([client.pull({ channel }), client.push(large, { channel, wait: true })]))[0],
        large,
      ),
    (channel) => cancelled((signal) => client.copy(large, { channel, signal })),
    (channel) => cancelled((signal) => client.watch({ channel, signal })[Symbol.asyncIterator]().next()),
    (channel) =>
      client.copy(large, { channel }).then(() => cancelled((signal) => client.move({ channel, signal }))),
    () =>
      new Promise((resolve) =>
        net
          .connect(config.port, '127.0.0.1')
          .on('error', resolve)
          .on('close', resolve)
          .resume()
          .end(randomBytes(100)),
      ),
  ];
  const channels = ['', 'a', 'b'];
  let done = 0;
  const work = async (milliseconds) => {
    const end = performance.now() + milliseconds;
    await Promise.all(
      channels.map(async (channel) => {
        for (let index = 0; performance.now() < end; index++, done++)
          await jobs[index % jobs.length](channel).then(() => sleep(100));
        await client.copy('', { channel, keep: 1 }).then(() => client.clear({ channel }));
      }),
    );
  };
  const state = async (label) => {
    await sleep(15_000);
    const descriptors = fs.readdirSync(`/proc/${relay.pid}/fd`).length;
    return [
      label,
      `${memoryOf(relay.pid, 'VmRSS').toFixed(0)} MiB`,
      `${(await memoryInUse(metrics)).toFixed(0)} MiB`,
      descriptors,
      folderSize(path.join(config.home, 'data')),
    ];
  };

  const rows = [await state('At the start')];
  await work(20_000);
  rows.push(await state('After 20 s of it'));
  await work(MINUTES * 60_000);
  rows.push(await state(`After ${MINUTES} min more, ${done} jobs in all`));
  // The relay remembers each move for ten minutes, by an empty file.
  await sleep(10 * 60_000);
  rows.push(await state('After 10 min of rest'));
  printTable(
    'A mixed run, each time cleared and left for 15 s',
    ['', 'Resident memory', 'Heap and buffers', 'Descriptors', 'Data folder'],
    rows,
  );
  await relay.stop();
}
