// The ways to carry a file between the machines of network.js. Each takes an input, and gives `time` and `peaks`.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PK } from './contenders.js';
import { SERVER } from './network.js';
import { env, folder, run, seconds } from './processes.js';

const LINE = [process.execPath, path.join(import.meta.dirname, 'line.cjs')];
const ONE_WAY_MS = 40;
const delayed = (port, isFar) => (isFar ? port + 1000 : port);

async function listen({ server }, command, port) {
  await server.serve(command, port);
  await server.serve([...LINE, 'delay', SERVER, delayed(port, true), port, ONE_WAY_MS], delayed(port, true));
}

async function live({ sender, receiver }, push, pull, { file, digest }) {
  const pulling = run(receiver.inside(...pull), { expect: digest });
  await sleep(1000);
  let peaks;
  const time = await seconds(async () => {
    peaks = await Promise.all([run(sender.inside(...push), { input: file }), pulling]);
  });
  return { time, peaks };
}

export async function bareTcp(network) {
  await listen(network, [...LINE, 'join', SERVER, 4000], 4000);
  const { inside, outside } = network.receiverAt;
  await network.receiver.serve([...LINE, 'join', inside, 4000], 4000);
  return ({ isFar, isDirect } = {}) => {
    const end = (role) => [
      ...LINE,
      role,
      isDirect ? { push: outside, pull: inside }[role] : SERVER,
      delayed(4000, isFar),
    ];
    return (input) => live(network, end('push'), end('pull'), input);
  };
}

/** pk, or piknik. */
export async function relayed(network, program, port) {
  const { sender, receiver } = network;
  const home = fs.mkdtempSync(path.join(folder, 'relay-'));
  const config = (isFar) => path.join(home, isFar ? 'far.toml' : 'near.toml');
  execFileSync(
    'ip',
    network.server.inside(...PK, 'init', '-listen', `${SERVER}:${port}`, '-config', config()).slice(1),
    { env },
  );
  const keys = fs.readFileSync(config(), 'utf8').replace(/^(Connect|Direct)\b.*\n/gm, '');
  for (const isFar of [false, true])
    fs.writeFileSync(config(isFar), `Connect = "${SERVER}:${delayed(port, isFar)}"\n${keys}`);
  await listen(network, [...program, '-server', '-config', config()], port);

  return (kind, { isFar, both = [], sending = [] } = {}) => {
    const command = (action, ...more) => [
      ...program,
      `-${action}`,
      '-config',
      config(isFar),
      ...both,
      ...more,
    ];
    if (kind === 'stream')
      return (input) => live(network, command('push', ...sending), command('pull'), input);
    return async ({ file, digest }) => {
      const peaks = [];
      const link = path.join(home, 'link');
      const [store, fetch] =
        kind === 'link'
          ? [
              ['sh', '-c', '"$@" > "$0"', link, ...command('send', file)],
              ['sh', '-c', 'exec "$@" "$(cat "$0")"', link, ...command('receive')],
            ]
          : [command('copy', ...sending), command('paste')];
      const up = await seconds(async () => peaks.push(await run(sender.inside(...store), { input: file })));
      const down = await seconds(async () =>
        peaks.push(await run(receiver.inside(...fetch), { expect: digest })),
      );
      return { time: kind === 'paste' ? down : up + down, peaks };
    };
  };
}

/** Absent unless it is installed, with both of its servers. */
export async function magicWormhole(network) {
  const plugins = spawnSync('twist3', ['--help'], { env, encoding: 'utf8' }).stdout ?? '';
  if (!/wormhole-mailbox/.test(plugins) || !/transitrelay/.test(plugins)) return undefined;
  if (spawnSync('wormhole', ['--version'], { env }).status !== 0) return undefined;
  const twist = (name, port) => ['twist3', name, '--port', `tcp:${port}:interface=${SERVER}`];
  await Promise.all([
    listen(network, [...twist('wormhole-mailbox', 4003), '--channel-db', path.join(folder, 'mailbox')], 4003),
    listen(network, twist('transitrelay', 4004), 4004),
  ]);
  let count = 0;
  return ({ isFar, isDirect } = {}) =>
    async (input) => {
      const code = `${++count}-bench-mark`;
      const output = path.join(folder, `received-${count}`);
      const command = (action, ...more) => [
        ...['sh', '-c', 'said=$("$@" 2>&1) || { echo "$said" >&2; exit 1; }', '-', 'wormhole'],
        ...['--relay-url', `ws://${SERVER}:${delayed(4003, isFar)}/v1`],
        ...['--transit-helper', `tcp:${SERVER}:${delayed(4004, isFar)}`],
        ...[action, '--hide-progress', ...(isDirect ? [] : ['--no-listen']), ...more],
      ];
      // It compresses only folders.
      const sent = input.folder ?? input.file;
      const pull = command('receive', '--accept-file', '-o', output, code);
      const result = await live(network, command('send', '--code', code, sent), pull, { file: input.file });
      await run(['cat', path.join(output, path.relative(sent, input.file))], { expect: input.digest });
      fs.rmSync(output, { recursive: true });
      return result;
    };
}
