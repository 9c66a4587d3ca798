// Many small files, beside tar.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { named } from './contenders.js';
import { folder, median, printTable, run, seconds } from './processes.js';
import { RUNS } from './transfers.js';

export async function files() {
  const tree = path.join(folder, 'tree');
  for (let index = 0; index < 20_000; index++) {
    const parent = path.join(tree, String(index % 200));
    fs.mkdirSync(parent, { recursive: true });
    fs.writeFileSync(path.join(parent, `${index}.txt`), randomBytes(1 + (index % 4096)));
  }
  const { relay, command } = await named.start();
  const shell = (line, ...args) => ['bash', '-o', 'pipefail', '-c', line, ...args];
  const ways = {
    'tar c | pk copy': () => shell('tar -C "$0" -c tree | "$@"', folder, ...command('copy')),
    'pk copy FOLDER': () => command('copy', tree),
    'pk paste | tar x': (target) => shell('"$@" | tar -C "$0" -x', target, ...command('paste')),
    'pk paste -o FOLDER': (target) => command('paste', '-o', target),
  };
  const results = Object.keys(ways).map((name) => ({ name, times: [], peak: 0 }));
  for (let round = 0; round <= RUNS; round++) {
    for (const result of results) {
      const target = fs.mkdtempSync(path.join(folder, 'out-'));
      execFileSync('sync', ['-f', folder]);
      const time = await seconds(
        async () => (result.peak = Math.max(result.peak, await run(ways[result.name](target)))),
      );
      if (round > 0) result.times.push(time);
      else if (result.name.includes('paste')) execFileSync('diff', ['-r', tree, path.join(target, 'tree')]);
    }
  }
  const rows = results.map(({ name, times, peak }, index) => [
    `\`${name.replace('|', '\\|')}\``,
    `${median(times).toFixed(2)} s`,
    `${(median(times) / median(results[index - (index % 2)].times)).toFixed(2)}×`,
    peak.toFixed(0),
  ]);
  printTable(
    '20,000 files of 1 B to 4 KiB, on a named channel',
    ['', 'Median', "Time over tar's", 'Client MiB'],
    rows,
  );
  await relay.stop();
}
