// Ten minutes of mixed work, failures included. Afterwards the relay should be where it began.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, loadConfig } from '../dist/index.js';
import { configured, PK } from './contenders.js';
import { enrol } from './devices.js';

import { makeNetwork, SENDER } from './network.js';
import { freePort, memoryOf, MiB, printTable, start, succeeded } from './processes.js';
import { badLine, clipJobs, cutJobs, directJobs, linkJobs } from './soak-jobs.js';

const MINUTES = Number(process.env.BENCH_MINUTES ?? 10);

function folderSize(folder, isRecords) {
  const files = fs
    .readdirSync(folder, { recursive: true })
    .filter((name) => name.startsWith('records') === isRecords)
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

/** Whatever a change of keys may do to work that is under way. */
const UPSETS = ['cut-off', 'interrupted', 'no-receivers', 'not-stored', 'stale'];
const REVOKE_EVERY = 10_000;

/** As root it runs itself again, on a machine that has a LAN and no way out. */
export async function soak() {
  if (process.env.BENCH_IS_INSIDE) return mixedRun(true);
  if (process.getuid() !== 0) {
    console.log('Direct streams are left out: they need root, to make network namespaces.');
    return mixedRun(false);
  }
  const again = makeNetwork().sender.inside(process.execPath, process.argv[1], 'soak');
  const options = { env: { ...process.env, BENCH_IS_INSIDE: '1' }, timeout: undefined };
  await succeeded(start(again, 'inherit', options));
}

async function mixedRun(hasLan) {
  const metrics = `127.0.0.1:${await freePort()}`;
  const extra = `DataDir = "data"\nMetricsListen = "${metrics}"\n`;
  // No direct path is tried beside a relay on loopback.
  const { relay, config } = await configured('pk', PK, {
    extra,
    host: hasLan ? '0.0.0.0' : undefined,
  }).start();
  const clientOf = (file) =>
    createClient({ ...loadConfig(file), connect: `${hasLan ? SENDER : '127.0.0.1'}:${config.port}` });
  const client = clientOf(config.file);

  const counts = { jobs: 0, upset: 0, revocations: 0, direct: 0 };
  const jobs = [
    ...clipJobs(client, config.port),
    ...cutJobs(client, createClient({ ...loadConfig(config.file), connect: await badLine(config.port) })),
    ...linkJobs(client),
    ...(hasLan ? directJobs(client, counts) : []),
  ];

  /** When the last revocation ended. */
  let revoked = 0;

  const attempt = async (job, channel) => {
    const began = performance.now();
    const life = new AbortController();
    const timer = setTimeout(() => life.abort(), 120_000);
    try {
      await job({ channel, signal: life.signal });
    } catch (error) {
      if (revoked < began || !UPSETS.includes(error.code)) throw error;
      counts.upset++;
    } finally {
      clearTimeout(timer);
      life.abort();
    }
    counts.jobs++;
  };
  const joinAndRevoke = async () => {
    const name = `guest${++counts.revocations}`;
    const guest = clientOf(await enrol(client, config, name, 1 + (counts.revocations % 250)));
    await guest.copy('hello', { channel: 'guests', once: true });
    await client.paste({ channel: 'guests' });
    revoked = Infinity;
    await client.revoke(name);
    revoked = performance.now();
    await assert.rejects(guest.list(), { code: 'revoked' });
  };
  const channels = ['', 'a', 'b'];
  const work = async (milliseconds) => {
    const end = performance.now() + milliseconds;
    const worker = async (channel) => {
      for (let index = 0; performance.now() < end; index++)
        await attempt(jobs[index % jobs.length], channel).then(() => sleep(100));
    };
    const revoker = async () => {
      while (performance.now() + REVOKE_EVERY < end) await sleep(REVOKE_EVERY).then(joinAndRevoke);
    };
    await Promise.all([revoker(), ...channels.map(worker)]);
    for (const channel of channels)
      await client.copy('', { channel, keep: 1 }).then(() => client.clear({ channel }));
    for (const { id } of await client.links()) await client.deleteLink(id);
  };
  const state = async (label) => {
    await sleep(15_000);
    const descriptors = fs.readdirSync(`/proc/${relay.pid}/fd`).length;
    return [
      label,
      `${memoryOf(relay.pid, 'VmRSS').toFixed(0)} MiB`,
      `${(await memoryInUse(metrics)).toFixed(0)} MiB`,
      descriptors,
      ...[false, true].map((isRecords) => folderSize(path.join(config.home, 'data'), isRecords)),
    ];
  };

  const rows = [await state('At the start')];
  await work(20_000);
  rows.push(await state('After 20 s of it'));
  for (let half = 0; half < 2; half++) {
    await work(MINUTES * 30_000);
    rows.push(await state(`After ${MINUTES / 2} min more, ${counts.jobs} jobs in all`));
  }
  // The relay remembers each move for ten minutes, by an empty file.
  await sleep(10 * 60_000);
  rows.push(await state('After 10 min of rest'));
  printTable(
    'A mixed run, each time cleared and left for 15 s',
    ['', 'Resident memory', 'Heap and buffers', 'Descriptors', 'Data folder', 'And its records'],
    rows,
  );
  console.log(
    `\n${counts.revocations} revocations upset ${counts.upset} jobs. ${counts.direct} streams went directly.`,
  );
  await relay.stop();
  assert(!hasLan || counts.direct > 0, 'no stream took the direct path');
}
