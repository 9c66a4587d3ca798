// The rows of `scaling` for links, devices and files. Each is a label, a time, and the client's and the relay's peaks.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { createClient, loadConfig, receive } from '../dist/index.js';
import { named, PK } from './contenders.js';
import { enrol } from './devices.js';
import { ms, onDisk, repeat, withClient } from './load.js';
import { median, run, seconds, startServer } from './processes.js';

async function row(label, relay, work, runs = 1) {
  let peak;
  const time = median(await repeat(runs, 1, async (index) => (peak = await work(index))));
  return [
    label,
    time < 1 ? ms(time) : `${time.toFixed(2)} s`,
    peak?.toFixed?.(0) ?? '',
    relay.peak().toFixed(0),
  ];
}

async function restarted(label, relay, { file, port }) {
  await relay.stop();
  let again;
  const time = await seconds(
    async () => (again = await startServer([...PK, '-server', '-config', file], port)),
  );
  const cells = [`The relay's start with ${label}`, `${time.toFixed(2)} s`, '', again.peak().toFixed(0)];
  await again.stop();
  return cells;
}

const quietly = (command) => [
  'sh',
  '-c',
  'said=$("$@" 2>&1) || { echo "$said" >&2; exit 1; }',
  '-',
  ...command,
];

export async function manyLinks(count) {
  const { relay, client, command, config } = await withClient(onDisk);
  const made = [];
  const make = async () => void made.push((await client.send(randomBytes(1024))).link);
  return [
    await row(`Making ${count} links, 8 at once`, relay, () => repeat(count, 8, make)),
    await row(`\`links\` of ${count}`, relay, () => run(command('links')), 3),
    await row(`A fetch among ${count} links`, relay, (index) => receive(made[index]), 100),
    await restarted(`${count} links`, relay, config),
  ];
}

export async function manyDevices(count) {
  const { relay, command, config } = await onDisk.start();
  const owner = createClient(loadConfig(config.file));
  const join = (index) => enrol(owner, config, `device${index + 1}`, index + 1);
  const rows = [await row(`A join, on the way to ${count} devices`, relay, join, count - 1)];
  await owner.copy(randomBytes(1024));
  const revoke = (index) => run(quietly(command('revoke', `device${index + 1}`, '-yes')));
  return [
    ...rows,
    await row(`\`paste\` among ${count} devices`, relay, () => run(command('paste')), 9),
    await row(`\`devices\` of ${count}`, relay, () => run(command('devices')), 3),
    await row(`\`revoke\` among ${count} devices`, relay, revoke, 3),
    await restarted(`${count} devices`, relay, config),
  ];
}

/** The files are in memory, up to 800 MiB of it: on a disk, making and deleting them takes minutes. */
export async function manyFiles(count) {
  const home = fs.mkdtempSync('/dev/shm/pk-bench-');
  const remove = (what) => execFileSync('rm', ['-rf', what]);
  process.on('exit', () => remove(home));
  const tree = path.join(home, 'tree');
  for (let index = 0; index < count; index++) {
    const parent = path.join(tree, String(index % 100));
    if (index < 100) fs.mkdirSync(parent, { recursive: true });
    fs.writeFileSync(path.join(parent, `${index}.txt`), randomBytes(1 + (index % 512)));
  }
  const { relay, command, config } = await named.start();
  const link = path.join(home, 'link');
  const plain = (...words) => quietly([...PK, ...words, '-config', config.file]);
  const ways = {
    '`copy` and `paste -o`': async (target) => [
      await run(command('copy', tree)),
      await run(command('paste', '-o', target)),
    ],
    '`push` and `pull -o`': (target) =>
      Promise.all(
        [command('push', '-wait', tree), command('pull', '-o', target)].map((each) => run(quietly(each))),
      ),
    '`send` and `receive -o`': async (target) => [
      await run(quietly(['sh', '-c', '"$@" > "$0"', link, ...PK, 'send', tree, '-config', config.file])),
      await run(plain('receive', fs.readFileSync(link, 'utf8').trim(), '-o', target)),
    ],
  };
  const rows = [];
  for (const [name, carry] of Object.entries(ways)) {
    const target = fs.mkdtempSync(path.join(home, 'out-'));

    rows.push(await row(`${name} of ${count} files`, relay, async () => Math.max(...(await carry(target)))));
    execFileSync('diff', ['-r', tree, path.join(target, 'tree')]);
    remove(target);
  }
  await relay.stop();
  remove(home);
  return rows;
}
