import { MiB } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { count, formatSize } from '../../protocol/units.js';
import type { LogEntry } from '../../server/log.js';
import { openRelay, type RelayStatus } from '../../server/relay.js';
import { relaySettings } from '../config/relay.js';
import { configOf, type Invocation } from '../invocation.js';
import { jsonLine } from '../terminal/reporter.js';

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
    const text = `${time} ${entry.peer ? `${entry.peer}: ` : ''}${entry.message}`;
    reporter.line(reporter.json ? jsonLine({ time, ...entry }) : text);
  };
  const limits = { maxClients: flags.maxclients, maxClipBytes: (flags.maxlen ?? 0) * MiB };
  const starting = openRelay(relaySettings({ ...configOf(invocation), ...limits, log }));

  // In place before the relay listens, since these signals kill by default.
  const logStatus = async (): Promise<void> => {
    const status = await (await starting).status();
    log({ event: 'status', message: statusLine(status), ...status });
  };
  for (const name of STATUS_SIGNALS) process.on(name, () => void logStatus().catch(() => undefined));

  const relay = await starting;
  await new Promise((resolve) => onAbort(signal, resolve));
  await relay.stop();
}
