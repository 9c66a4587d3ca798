// A relay under load. The clients are the library, in this process, so they share the cores with the relay.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, loadConfig } from '../dist/index.js';
import { configured, earlier, PK } from './contenders.js';
import { cpuSeconds, median, memoryOf, MiB, printTable, quantile, seconds } from './processes.js';

const inMemory = configured('pk, in memory', PK, { extra: 'DataDir = ":memory:"\n' });
export const onDisk = configured('pk, on disk', PK);
const piknik =
  process.env.PIKNIK_BIN &&
  configured('piknik', [process.env.PIKNIK_BIN], { serverFlags: ['-maxclients', '10000'] });

export const ms = (time) => `${(time * 1000).toFixed(1)} ms`;

export async function withClient(contender) {
  const started = await contender.start();
  return { ...started, name: contender.name, client: createClient(loadConfig(started.config.file)) };
}

/** Runs `work` `count` times, `width` at a time, and returns how long each took. */
export async function repeat(count, width, work) {
  const times = [];
  let next = 0;
  const worker = async () => {
    for (let index; (index = next++) < count;) times.push(await seconds(() => work(index)));
  };
  await Promise.all(Array.from({ length: width }, worker));
  return times;
}

export async function smallRows(contenders) {
  const rows = [];
  const content = randomBytes(1024);
  for (const contender of contenders.filter(Boolean)) {
    const { name, client, relay } = await withClient(contender);
    for (const [action, work] of [
      ['copy', () => client.copy(content)],
      ['paste', () => client.paste()],
    ]) {
      await repeat(500, 8, work);
      const cpu = cpuSeconds(relay.pid);
      let times;
      const total = await seconds(async () => (times = await repeat(2500, 8, work)));
      rows.push([
        `${name}: ${action}`,
        (times.length / total).toFixed(0),
        ms(median(times)),
        ms(quantile(times, 0.99)),
        ms((cpuSeconds(relay.pid) - cpu) / times.length),
      ]);
    }
    await relay.stop();
  }
  printTable(
    '1 KiB clips, 8 clients at once, a connection for each',
    ['', 'A second', 'p50', 'p99', "Relay's CPU for each"],
    rows,
  );
}

export const small = () => smallRows([piknik, inMemory, onDisk, earlier]);

export async function watchers() {
  const count = 5000;
  const { client, relay } = await withClient(onDisk);
  const arrivals = [];
  const watches = [];
  await repeat(count, 50, async () => {
    await new Promise((onWatching) => {
      const watch = client.watch({ onWatching })[Symbol.asyncIterator]();
      watches.push(watch);
      arrivals.push(watch.next().then(({ value }) => value.bytes()));
    });
  });
  const idleCpu = cpuSeconds(relay.pid);
  await sleep(15_000);
  const idle = [
    `${memoryOf(relay.pid, 'VmRSS').toFixed(0)} MiB`,
    `${(((cpuSeconds(relay.pid) - idleCpu) / 15) * 100).toFixed(1)}%`,
  ];
  const cpu = cpuSeconds(relay.pid);
  const time = await seconds(() => Promise.all([client.copy('to all'), ...arrivals]));
  const row = [
    ...idle,
    `${time.toFixed(2)} s`,
    `${(cpuSeconds(relay.pid) - cpu).toFixed(2)} s`,
    `${relay.peak().toFixed(0)} MiB`,
  ];
  printTable(
    `${count} watchers`,
    ['Relay, idle', 'Its CPU, idle', 'One clip verified by all', "Relay's CPU for that", "Relay's peak"],
    [row],
  );
  await Promise.all(watches.map((watch) => watch.return()));
  await relay.stop();
}

export async function pullers() {
  const content = randomBytes(16 * MiB);
  const rows = [];
  for (const contender of [piknik, onDisk].filter(Boolean)) {
    const { name, client, relay } = await withClient(contender);
    const pulls = [];
    await repeat(
      100,
      1,
      () =>
        new Promise((onWaiting) => {
          const pull = async () => {
            let size = 0;
            for await (const { length } of client.pullStream({ onWaiting })) size += length;
            return size;
          };
          pulls.push(pull().catch(() => 0));
        }),
    );
    let sizes;
    const time = await seconds(
      async () => ([, ...sizes] = await Promise.all([client.push(content).catch(() => 0), ...pulls])),
    );
    const whole = sizes.filter((size) => size === content.length).length;
    rows.push([
      name,
      whole,
      `${time.toFixed(2)} s`,
      `${cpuSeconds(relay.pid).toFixed(2)} s`,
      `${relay.peak().toFixed(0)} MiB`,
    ]);
    await relay.stop();
  }
  printTable(
    'One stream of 16 MiB to 100 pullers',
    ['', 'Got it whole', 'Time', "Relay's CPU", "Relay's peak"],
    rows,
  );
}

export async function siege() {
  const { client, relay, config } = await withClient(onDisk);
  await client.copy('x');
  const measure = async () => {
    const times = await repeat(500, 1, () => client.paste());
    return [
      ms(median(times)),
      ms(quantile(times, 0.99)),
      `${fs.readdirSync(`/proc/${relay.pid}/fd`).length}`,
      `${memoryOf(relay.pid, 'VmRSS').toFixed(0)} MiB`,
    ];
  };
  await measure();
  const rows = [['Alone', ...(await measure())]];

  // Half say nothing. Half send a byte of a false hello every 100 ms, and come back when they are thrown out.
  const sockets = [];
  const open = (index) =>
    (sockets[index] = net
      .connect(config.port, '127.0.0.1')
      .on('error', () => {})
      .resume());
  await repeat(2000, 50, (index) => new Promise((resolve) => open(index).once('connect', resolve)));
  const junk = setInterval(() => {
    sockets.forEach((socket, index) =>
      socket.destroyed ? open(index) : index % 2 && socket.write(Uint8Array.of(6)),
    );
  }, 100);
  rows.push(['Beside 1,000 silent connections and 1,000 that send junk', ...(await measure())]);
  clearInterval(junk);
  for (const socket of sockets) socket.destroy();
  printTable("A real client's paste", ['', 'p50', 'p99', "Relay's descriptors", "Relay's memory"], rows);
  await relay.stop();
}
