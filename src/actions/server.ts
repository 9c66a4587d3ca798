import { MiB } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { count, formatSize } from '../../protocol/units.js';
import type { LogEntry } from '../../server/log.js';
import { openRelay, type RelayStatus } from '../../server/relay.js';
import { relaySettings } from '../config/relay.js';
import { configOf, type Invocation } from '../invocation.js';

/** The BSDs send SIGINFO on Ctrl-T. */
const STATUS_SIGNALS = ['SIGUSR2', 'SIGINFO'];

function statusLine({ clients, strangers, clips, bytes, waiting, streams }: RelayStatus): string {
  const connections = `${count(clients, 'client')}, ${strangers} unauthenticated`;
  const store = `${count(clips, 'clip')} in ${formatSize(bytes)}`;
  return `status: ${connections}; ${store}; ${count(streams, 'stream')}, ${count(waiting, 'waiting puller')}`;
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const log = ({ event, peer, message }: LogEntry): void => {
    if (flags.quiet && event !== 'status' && event !== 'error') return;
    reporter.line(`${new Date().toISOString()} ${peer ? `${peer}: ` : ''}${message}`);
  };
  const limits = { maxClients: flags.maxclients, maxClipBytes: (flags.maxlen ?? 0) * MiB };
  const starting = openRelay(relaySettings({ ...configOf(invocation), ...limits, log }));

  // In place before the relay listens, since these signals kill by default.
  const logStatus = async (): Promise<void> =>
    log({ event: 'status', message: statusLine(await (await starting).status()) });
  for (const name of STATUS_SIGNALS) process.on(name, () => void logStatus().catch(() => undefined));

  const relay = await starting;
  await new Promise((resolve) => onAbort(signal, resolve));
  await relay.stop();
}
