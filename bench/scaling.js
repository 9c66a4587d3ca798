// Ten times the work should cost at most ten times the time, and little more memory.
import { randomBytes } from 'node:crypto';
import { named } from './contenders.js';
import { ms, onDisk, repeat, withClient } from './load.js';
import { chosenRows, median, MiB, printTable, randomFile, run, seconds } from './processes.js';
import { manyDevices, manyFiles, manyLinks } from './scaling-group.js';
import { copyThenPaste } from './transfers.js';

async function clipSize(size) {
  const { relay, command } = await named.start();
  const { time, peaks } = await copyThenPaste(command, randomFile(size).file);
  const row = [
    `Copy and paste ${size / MiB} MiB`,
    `${time.toFixed(2)} s`,
    Math.max(...peaks).toFixed(0),
    relay.peak().toFixed(0),
  ];
  await relay.stop();
  return [row];
}

async function filled(label, count, optionsFor, action) {
  const { relay, client, command } = await withClient(onDisk);
  await repeat(count, 8, (index) => client.copy(randomBytes(1024), optionsFor(index)));
  const one = await repeat(200, 1, () =>
    client.copy('x', optionsFor(0)).then(() => client.paste(optionsFor(0))),
  );
  let peak;
  const time = await seconds(async () => (peak = await run(command(action))));
  const rows = [
    [`\`${action}\` of ${count} ${label}`, `${time.toFixed(2)} s`, peak.toFixed(0), relay.peak().toFixed(0)],
    [`A small copy and paste among ${count} ${label}`, ms(median(one)), '', ''],
  ];
  await relay.stop();
  return rows;
}

/** The usual size, and the rows at any size. */
const ROWS = {
  size: [200 * MiB, clipSize],
  channels: [1000, (count) => filled('channels', count, (index) => ({ channel: `c${index}` }), 'list')],
  clips: [100, (count) => filled('clips', count, () => ({ keep: count }), 'history')],
  links: [100, manyLinks],
  devices: [20, manyDevices],
  files: [10_000, manyFiles],
};

export async function scaling() {
  const rows = [];
  for (const name of chosenRows(ROWS)) {
    const [usual, measure] = ROWS[name];
    const [few, many] = [await measure(usual), await measure(10 * usual)];
    rows.push(...few.flatMap((row, index) => [row, many[index]]));
  }
  printTable('At ten times the size', ['', 'Time', 'Client MiB', 'Relay MiB'], rows);
}
