import fs from 'node:fs';
import { MiB } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { describe } from '../../protocol/errors.js';
import { count, formatSize } from '../../protocol/units.js';
import type { LogEntry } from '../../server/log.js';
import { RunningRelay, type RelaySettings, type RelayStatus } from '../../server/relay.js';
import { configPath } from '../config/file.js';
import { relaySettings } from '../config/relay.js';
import { configOf, type Invocation } from '../invocation.js';
import { jsonLine } from '../terminal/reporter.js';
import { initialize } from './init.js';

/** The BSDs send SIGINFO on Ctrl-T. */
const STATUS_SIGNALS = ['SIGUSR2', 'SIGINFO'];

function statusLine({ clients, strangers, clips, bytes, waiting, streams }: RelayStatus): string {
  const connections = `${count(clients, 'client')}, ${strangers} unauthenticated`;
  const store = `${count(clips, 'clip')} in ${formatSize(bytes)}`;
  return `status: ${connections}; ${store}; ${count(streams, 'stream')}, ${count(waiting, 'waiting puller')}`;
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const log = (entry: LogEntry): void => {
    if (flags.quiet && !['status', 'error', 'damaged'].includes(entry.event)) return;
    const time = new Date().toISOString();
    const text = `${time} ${entry.peer ? `${entry.peer}${entry.access ? ` (${entry.access})` : ''}: ` : ''}${entry.message}`;
    reporter.line(reporter.json ? jsonLine({ time, ...entry }) : text);
  };
  const limits = { maxClients: flags.maxclients, maxClipBytes: (flags.maxlen ?? 0) * MiB };
  const settings = (): RelaySettings => relaySettings({ ...configOf(invocation), ...limits, log });
  const file = configPath(flags.config);
  if (flags.init && !fs.existsSync(file)) {
    await initialize(invocation, file);
    log({ event: 'initialized', message: `wrote new keys to ${file}` });
  }
  const starting = RunningRelay.open({
    ...settings(),
    listenSource: flags.listen ? '-listen' : 'Listen',
    httpSource: flags.http ? '-http' : 'HttpListen',
  });

  // In place before the relay listens, since these signals kill by default.
  const logStatus = async (): Promise<void> => {
    const status = await (await starting).status();
    log({ event: 'status', message: statusLine(status), ...status });
  };
  for (const name of STATUS_SIGNALS) process.on(name, () => void logStatus().catch(() => undefined));

  const reload = async (relay: RunningRelay): Promise<void> => {
    const keeping =
      (what: string) =>
      (error: unknown): void =>
        log({ event: 'error', message: `${describe(error)}. The earlier ${what} in force` });
    await Promise.resolve()
      .then(() => relay.reload(settings().access))
      .catch(keeping('keys stay'));
    await Promise.resolve()
      .then(() => relay.reloadCertificate())
      .catch(keeping('certificate stays'));
  };
  process.on('SIGHUP', () => void starting.then(reload, () => undefined));

  const relay = await starting;
  await new Promise((resolve) => onAbort(signal, resolve));
  await relay.stop();
}
