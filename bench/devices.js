// What a roster costs a small paste.
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { createClient, join, loadConfig } from '../dist/index.js';
import { PK, pk } from './contenders.js';
import { median, printTable, randomFile, run, seconds, start, succeeded } from './processes.js';
import { RUNS } from './transfers.js';

/** Pairs a machine, as `pk invite` and `pk join` do. A relay allows one address ten joins a minute, so each has its own. */
export async function enrol(owner, { home, port }, name, number) {
  const tap = await tapOn(port, `127.0.1.${number}`);
  const file = path.join(home, `${name}.toml`);
  let joining;
  await owner.invite((code) => void (joining = join(tap.address, code, { file, name })));
  await joining;
  tap.close();
  return file;
}

/** Passes connections on to `port`, from `localAddress`, and counts how often the relay's turn comes. */
async function tapOn(port, localAddress) {
  const tap = { roundTrips: 0 };
  const server = net.createServer((client) => {
    const relay = net.connect({ host: '127.0.0.1', port, localAddress });
    let isAsked = false;
    client
      .on('data', () => (isAsked = true))
      .on('error', () => relay.destroy())
      .pipe(relay);
    relay
      .on('data', () => ((tap.roundTrips += Number(isAsked)), (isAsked = false)))
      .on('error', () => client.destroy())
      .pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(tap, { address: `127.0.0.1:${server.address().port}`, close: () => server.close() });
}

async function groupOf(name, devices, revocations) {
  const { relay, config } = await pk.start();
  const owner = createClient(loadConfig(config.file));
  let file = config.file;
  for (let i = 1; i < devices + revocations; i++) {
    file = await enrol(owner, config, `device${i}`, i);
    if (i <= revocations) await owner.revoke(`device${i}`);
  }
  const command = (action, address = `127.0.0.1:${config.port}`) => [
    ...PK,
    action,
    '-config',
    file,
    '-connect',
    address,
  ];
  return { name, relay, config, command, times: [] };
}

export async function devices() {
  const input = randomFile(1024);
  const groups = [await groupOf('A new group', 0, 0), await groupOf('20 devices and 20 revocations', 20, 20)];
  for (const group of groups) {
    await run(group.command('copy'), { input: input.file });
    const tap = await tapOn(group.config.port);
    await run(group.command('paste', tap.address), { expect: input.digest });
    tap.close();
    group.roundTrips = tap.roundTrips;
  }
  for (let round = 0; round < RUNS * 20; round++)
    for (const { command, times } of groups)
      times.push(await seconds(() => succeeded(start(command('paste'), 'ignore'))));
  const rows = groups.map(({ name, times, roundTrips }) => [
    name,
    `${(median(times) * 1000).toFixed(1)} ms`,
    `${(median(times) / median(groups[0].times)).toFixed(2)}×`,
    roundTrips,
  ]);
  printTable('Paste 1 KiB', ['', 'Median', "Time over the first's", "Round trips after TCP's"], rows);
  for (const { relay } of groups) await relay.stop();
}
