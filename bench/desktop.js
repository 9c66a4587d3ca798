// Two agents on two Xvfb desktops. It needs Xvfb, xclip and OpenBSD's nc.
import { once } from 'node:events';
import readline from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { named } from './contenders.js';
import { cpuSeconds, env, freePort, median, memoryOf, printTable, quantile, start } from './processes.js';

const IDLE_SECONDS = 20;

async function desk(command) {
  const server = start(
    ['Xvfb', '-displayfd', '1', '-nolisten', 'tcp', '-noreset', '-screen', '0', '64x64x8'],
    ['ignore', 'pipe', 'ignore'],
  );
  const options = { env: { ...env, DISPLAY: `:${String((await once(server.stdout, 'data'))[0]).trim()}` } };
  const port = await freePort();
  const agent = start(command('sync', '-json', '-clipper', port), ['ignore', 'pipe', 'inherit'], options);
  const lines = readline.createInterface({ input: agent.stdout })[Symbol.asyncIterator]();
  const until = async (event) => {
    while (JSON.parse((await lines.next()).value).event !== event);
  };
  await until('ready');
  return { server, agent, port, options, until };
}

export async function desktop() {
  const { relay, command } = await named.start();
  const [from, to] = [await desk(command), await desk(command)];
  const ways = {
    'A copy with xclip': ['xclip', '-selection', 'clipboard'],
    'nc to -clipper': ['nc', '-N', '127.0.0.1', from.port],
  };
  const rows = [];
  for (const [name, tool] of Object.entries(ways)) {
    const times = [];
    for (let round = 0; round < 60; round++) {
      const child = start(tool, ['pipe', 'ignore', 'ignore'], from.options);
      // The tool is up and waiting, as a program is in which one presses Ctrl-C.
      await sleep(150);
      const began = performance.now();
      child.stdin.end(`${name} ${round}`);
      await to.until('received');
      times.push(performance.now() - began);
    }
    rows.push([name, `${median(times).toFixed(0)} ms`, `${quantile(times, 0.95).toFixed(0)} ms`]);
  }
  printTable("From one desktop to the other's clipboard", ['', 'Median', 'p95'], rows);

  const before = cpuSeconds(from.agent.pid);
  await sleep(IDLE_SECONDS * 1000);
  const share = (100 * (cpuSeconds(from.agent.pid) - before)) / IDLE_SECONDS;
  printTable(
    `An agent, idle for ${IDLE_SECONDS} s`,
    ['CPU', 'Memory'],
    [[`${share.toFixed(2)}%`, `${memoryOf(from.agent.pid, 'VmRSS').toFixed(0)} MiB`]],
  );
  for (const child of [from.agent, to.agent, from.server, to.server])
    await (child.kill(), once(child, 'exit'));
  await relay.stop();
}
