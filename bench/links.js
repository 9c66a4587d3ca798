// Transfers over a slow line. It needs root. docs/performance.md gives the method.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { PK } from './contenders.js';
import { bareTcp, magicWormhole, relayed } from './link-contenders.js';
import { makeHomes, makeNetwork } from './network.js';
import { chosenRows, folder, median, MiB, printTable, randomFile } from './processes.js';
import { RUNS } from './transfers.js';

const SOURCE_SIZE = 24e6;

function sourceCode() {
  const modules = path.join(import.meta.dirname, '..', 'node_modules');
  const pieces = [];
  let size = 0;
  for (const name of fs.readdirSync(modules, { recursive: true }).sort()) {
    const file = path.join(modules, name);
    if (size >= SOURCE_SIZE || !/\.[cm]?[jt]s$/.test(name) || !fs.lstatSync(file).isFile()) continue;
    pieces.push(fs.readFileSync(file));
    size += pieces.at(-1).length;
  }
  const bytes = Buffer.concat(pieces).subarray(0, SOURCE_SIZE);
  const file = path.join(fs.mkdtempSync(path.join(folder, 'source-')), 'code');
  fs.writeFileSync(file, bytes);
  return { file, folder: path.dirname(file), digest: createHash('sha256').update(bytes).digest('hex') };
}

const channel = { both: ['-channel', 'bench'] };
const compressed = { sending: ['-compress'] };
const direct = { both: ['-direct'] };
const far = { isFar: true };

const twice = (carry) => async (input) => {
  const [first, second] = [await carry(input), await carry(input)];
  return { ...second, time: first.time + second.time };
};

const sourceRow = (kind, { piknik, pk }) => ({
  piknik: piknik?.(kind),
  pk: pk(kind),
  'pk, -compress': pk(kind, compressed),
  'pk, named channel': pk(kind, channel),
  'pk, named channel, -compress': pk(kind, { ...channel, ...compressed }),
});

const ROWS = {
  'source-clip': {
    title: '24 MB of source code, stored and then fetched, so over the line twice',
    input: sourceCode,
    ways: (all) => ({
      'the line': twice(all.line()),
      ...sourceRow('clip', all),
      'pk, a link': all.pk('link'),
    }),
  },
  'source-stream': {
    title: '24 MB of source code, live through the relay',
    input: sourceCode,
    ways: (all) => ({
      'the line': all.line(),
      ...sourceRow('stream', all),
      'magic-wormhole': all.wormhole?.(),
    }),
  },
  noise: {
    title: '16 MiB of noise, live through the relay',
    input: () => randomFile(16 * MiB),
    ways: ({ line, piknik, pk, wormhole }) => ({
      'the line': line(),
      piknik: piknik?.('stream'),
      pk: pk('stream'),
      'pk, -compress': pk('stream', compressed),
      'magic-wormhole': wormhole?.(),
    }),
  },
  lan: {
    title: '60 MiB of noise, live, with both machines on the LAN',
    input: () => randomFile(60 * MiB),
    ways: ({ line, piknik, pk, wormhole }) => ({
      piknik: piknik?.('stream'),
      'pk, -direct': pk('stream', direct),
      'magic-wormhole': wormhole?.({ isDirect: true }),
      'the LAN': line({ isDirect: true }),
    }),
  },
  homes: {
    title: '60 MiB of noise, live, between two homes on 200 Mbit/s, with the relay on 20',
    input: () => randomFile(60 * MiB),
    network: makeHomes,
    ways: ({ line, piknik, pk, wormhole }) => ({
      piknik: piknik?.('stream'),
      'pk, -direct': pk('stream', direct),
      'magic-wormhole': wormhole?.({ isDirect: true }),
      'the lines': line({ isDirect: true }),
    }),
  },
  'failed-direct': {
    title: '1 KiB, live, where the direct path is silently dropped',
    input: () => randomFile(1024),
    isIsolated: true,
    ways: ({ pk }) => ({ pk: pk('stream'), 'pk, -direct': pk('stream', direct) }),
  },
  'far-large': {
    title: '16 MiB of noise, live through the relay, with 80 ms of round trip',
    input: () => randomFile(16 * MiB),
    ways: ({ line, piknik, pk, wormhole }) => ({
      'the line': line(far),
      piknik: piknik?.('stream', far),
      pk: pk('stream', far),
      'magic-wormhole': wormhole?.(far),
    }),
  },
  'far-paste': {
    title: 'Paste 1 KiB, with 80 ms of round trip',
    input: () => randomFile(1024),
    ways: ({ piknik, pk }) => ({
      piknik: piknik?.('paste', far),
      pk: pk('paste', far),
      'pk, named channel': pk('paste', { ...far, ...channel }),
    }),
  },
};

async function measure(title, input, ways) {
  const entries = Object.entries(ways).flatMap(([name, carry]) =>
    carry ? { name, carry, results: [] } : [],
  );
  for (let round = 0; round < RUNS; round++)
    for (const { carry, results } of entries) results.push(await carry(input));
  const timeOf = ({ results }) => median(results.map(({ time }) => time));
  const megabits = (fs.statSync(input.file).size * 8) / 1e6;
  printTable(
    title,
    ['', 'Median', 'Mbit/s', "Speed over the first's", 'Sender MiB', 'Receiver MiB'],
    entries.map((entry) => [
      entry.name,
      `${timeOf(entry).toFixed(3)} s`,
      (megabits / timeOf(entry)).toFixed(1),
      `${(timeOf(entries[0]) / timeOf(entry)).toFixed(2)}×`,
      ...[0, 1].map((end) => Math.max(...entry.results.map(({ peaks }) => peaks[end])).toFixed(0)),
    ]),
  );
}

export async function links() {
  const names = chosenRows(ROWS);
  if (process.getuid() !== 0) throw new Error('links needs root, to make network namespaces');
  for (const make of [makeNetwork, makeHomes]) {
    const own = names.filter((name) => (ROWS[name].network ?? makeNetwork) === make);
    if (own.length > 0) await measureOn(make(), own);
  }
}

async function measureOn(network, names) {
  const { PIKNIK_BIN } = process.env;
  try {
    const [line, pk, piknik, wormhole] = await Promise.all([
      bareTcp(network),
      relayed(network, PK, 4001),
      PIKNIK_BIN && relayed(network, [PIKNIK_BIN], 4002),
      magicWormhole(network),
    ]);
    if (!wormhole)
      console.log('Install magic-wormhole, its mailbox server and its transit relay to measure it too.');
    for (const name of names) {
      const { title, input, ways, isIsolated } = ROWS[name];
      network.isolate?.(isIsolated);
      await measure(title, input(), ways({ line, pk, piknik: piknik || undefined, wormhole }));
    }
  } finally {
    network.stop();
  }
}
