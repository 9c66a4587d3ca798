import fs from 'node:fs';
import { MiB } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { describe } from '../../protocol/errors.js';
import { count, formatSize, SECOND } from '../../protocol/units.js';
import type { LogEntry } from '../../server/log.js';
import { RunningRelay } from '../../server/relay.js';
import type { RelayStatus } from '../../server/status.js';
import { takeRelayKeys } from '../config/environment.js';
import { configPath } from '../config/file.js';
import { addressSources, needingRestart, relaySettings, type RelayConfig } from '../config/relay.js';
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

/** Calls `listener` once the files have been still for a moment, so that it sees no half-written one. */
function onChange(files: string[], listener: () => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  const changed = (): void => {
    clearTimeout(timer);
    timer = setTimeout(listener, SECOND);
  };
  for (const file of files) fs.watchFile(file, { interval: SECOND / 2 }, changed);
  return () => {
    clearTimeout(timer);
    for (const file of files) fs.unwatchFile(file, changed);
  };
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const log = (entry: LogEntry): void => {
    if (flags.quiet && !['status', 'error', 'damaged', 'terms', 'restart'].includes(entry.event)) return;
    const time = new Date().toISOString();
    const text = `${time} ${entry.peer ? `${entry.peer}${entry.access ? ` (${entry.access})` : ''}: ` : ''}${entry.message}`;
    reporter.line(reporter.json ? jsonLine({ time, ...entry }) : text);
  };
  const limits = { maxClients: flags.maxclients, maxClipBytes: (flags.maxlen ?? 0) * MiB };
  const withKeys = takeRelayKeys();
  const read = (): RelayConfig => ({ ...configOf(invocation, undefined, withKeys), ...limits, log });
  const file = configPath(flags.config);
  if (flags.init && !withKeys && !fs.existsSync(file)) {
    await initialize(invocation, file);
    log({ event: 'initialized', message: `wrote new keys to ${file}` });
  }
  const config = read();
  const settings = relaySettings(config);
  const starting = RunningRelay.open({ ...settings, ...addressSources(flags, config) });

  // In place before the relay listens, since these signals kill by default.
  const logStatus = async (): Promise<void> => {
    const status = await (await starting).status();
    log({ event: 'status', message: statusLine(status), ...status });
  };
  for (const name of STATUS_SIGNALS) process.on(name, () => void logStatus().catch(() => undefined));

  const reloadFile = async (relay: RunningRelay): Promise<void> => {
    const changed = read();
    await relay.reload(relaySettings(changed).access);
    const keys = needingRestart(config, changed);
    const entry = {
      event: 'restart',
      message: `changed, but not in force until a restart: ${keys.join(', ')}`,
      keys,
    };
    if (keys.length > 0) log(entry);
  };
  const reload = async (relay: RunningRelay): Promise<void> => {
    const keeping =
      (what: string) =>
      (error: unknown): void =>
        log({ event: 'error', message: `${describe(error)}. The earlier ${what} in force` });
    await reloadFile(relay).catch(keeping('keys stay'));
    await Promise.resolve()
      .then(() => relay.reloadCertificate())
      .catch(keeping('certificate stays'));
  };
  process.on('SIGHUP', () => void starting.then(reload, () => undefined));

  const relay = await starting;
  // Windows has no signal to send.
  const watched = process.platform === 'win32' ? [file, ...Object.values({ ...settings.http?.tls })] : [];
  const stopWatching = onChange(watched, () => void reload(relay));
  await new Promise((resolve) => onAbort(signal, resolve));
  stopWatching();
  await relay.stop();
}
