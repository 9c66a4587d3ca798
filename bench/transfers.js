// Large clips and streams, and start-up.
import { setTimeout as sleep } from 'node:timers/promises';
import { api } from './api.js';
import { earlier, executable, named, piknik, pk, plain } from './contenders.js';
import { median, MiB, printTable, randomFile, run, seconds, start, succeeded } from './processes.js';

const CONTENDERS = [executable, piknik, pk, named, earlier, plain];

export const RUNS = Number(process.env.BENCH_RUNS ?? 5);

/**
 * Alternates between the contenders, so that a drift in the machine's speed falls on all alike.
 * A first round checks the bytes, and is not timed.
 */
export async function compare(title, contenders, size, work) {
  const input = randomFile(size);
  const entries = [];
  for (const contender of contenders.filter(Boolean)) {
    entries.push({ name: contender.name, ...(await contender.start()), times: [], peaks: [] });
  }
  for (let round = 0; round <= RUNS; round++) {
    for (const entry of entries) {
      const { time, peaks } = await work(entry.command, input.file, round === 0 ? input.digest : undefined);
      if (round > 0) entry.times.push(time);
      entry.peaks.push(peaks);
    }
  }
  const [baseline] = entries;
  const rows = entries.map(({ name, times, peaks, relay }) => [
    name,
    `${median(times).toFixed(2)} s`,
    `${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)}`,
    `${(median(baseline.times) / median(times)).toFixed(2)}×`,
    ...[0, 1].map((end) => Math.max(...peaks.map((pair) => pair[end])).toFixed(0)),
    relay.peak().toFixed(0),
  ]);
  printTable(
    title,
    ['', 'Median', 'Range', "Speed over the first's", 'Sender MiB', 'Receiver MiB', 'Relay MiB'],
    rows,
  );
  for (const { relay } of entries) await relay.stop();
}

export async function copyThenPaste(command, input, expect) {
  const peaks = [];
  const time = await seconds(async () => {
    peaks.push(await run(command('copy'), { input }), await run(command('paste'), { expect }));
  });
  return { time, peaks };
}

export function pushToPuller(piped) {
  return async (command, input, expect) => {
    const pulling = run(command('pull'), { expect, piped });
    // piknik's puller gives no sign that it is waiting. If this were too short, the push would fail.
    await sleep(1000);
    let peaks;
    const time = await seconds(
      async () => (peaks = await Promise.all([run(command('push'), { input, piped }), pulling])),
    );
    return { time, peaks };
  };
}

export const clip = () => compare('Copy, then paste, 512 MiB', CONTENDERS, 512 * MiB, copyThenPaste);

export const stream = () => compare('Stream 1 GiB', CONTENDERS, 1024 * MiB, pushToPuller(false));

export const pipes = () =>
  compare('Stream 1 GiB, from a pipe into a pipe', CONTENDERS, 1024 * MiB, pushToPuller(true));

const compressing = (contender) => ({
  name: `${contender.name}, -compress`,
  async start() {
    const { command, ...rest } = await contender.start();
    const flags = (action) => (['copy', 'push'].includes(action) ? ['-compress'] : []);
    return { ...rest, command: (action) => command(action, ...flags(action)) };
  },
});

export async function compress() {
  const pair = (contender) => [contender, compressing(contender)];
  await compare('Copy, then paste, 512 MiB of noise', pair(named), 512 * MiB, copyThenPaste);
  await compare('Stream 1 GiB of noise, between pipes', pair(pk), 1024 * MiB, pushToPuller(true));
}

export async function startup() {
  const input = randomFile(1024);
  const emptyScript = randomFile(0).file;
  const entries = [
    { name: 'bare Node', command: () => [process.execPath, emptyScript], times: [] },
    { name: 'bare curl', command: () => ['curl', '-sf', `file://${emptyScript}`], times: [] },
  ];
  for (const contender of [...CONTENDERS, api].filter(Boolean)) {
    const started = await contender.start();
    await run(started.command('copy'), { input: input.file });
    await run(started.command('paste'), { expect: input.digest });
    entries.push({ ...contender, ...started, times: [] });
  }
  for (let round = 0; round < RUNS * 20; round++) {
    // In a new order each time, since a program starts sooner after one that has warmed the same caches.
    const order = entries.map((entry) => [Math.random(), entry]).sort(([a], [b]) => a - b);
    for (const [, { command, times, options }] of order)
      times.push(await seconds(() => succeeded(start(command('paste'), 'ignore', options))));
  }
  const bare = median(entries[0].times);
  const rows = entries.map(({ name, times }) => [
    name,
    `${(median(times) * 1000).toFixed(1)} ms`,
    `${(median(times) / bare).toFixed(2)}×`,
  ]);
  printTable('Paste 1 KiB', ['', 'Median', "Time over bare Node's"], rows);
  for (const { relay } of entries) await relay?.stop();
}
