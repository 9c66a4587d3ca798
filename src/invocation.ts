import type { CallOptions } from '../client/context.js';
import type { GroupContext } from '../client/devices/identity.js';
import { parseEndpoint } from '../client/node/endpoint.js';
import { formatAddress } from '../io/address.js';
import type { Arguments } from './arguments/parse.js';
import { clientContext } from './config/client.js';
import type { Config } from './config/config.js';
import { loadConfig } from './config/file.js';
import { domainName, httpAddress, listenAddress } from './config/values.js';
import { fullPath } from './paths.js';
import type { Sources } from './terminal/advice.js';
import type { Reporter } from './terminal/reporter.js';

/** What an action is run with. */
export interface Invocation extends Arguments {
  reporter: Reporter;
  /** Aborts on SIGINT, SIGTERM or SIGHUP. */
  signal: AbortSignal;
}

/** The configuration file, under the flags that beat it. A flag is checked here, so that its fault is not the file's. */
export function configOf(
  { flags, reporter }: Invocation,
  onWarning = (warning: string): unknown => reporter.warn(warning),
  load = loadConfig,
): Config {
  const { connect, listen, http, domain, datadir } = flags;
  const config = load(flags.config, { onWarning });
  reporter.sources = { ...sourcesOf(flags), address: connect ? undefined : config.connect };
  return {
    ...config,
    connect: connect ? parseEndpoint(connect, '-connect').text : (connect ?? config.connect),
    isConnectFixed: Boolean(connect),
    listen: listen ? formatAddress(listenAddress(listen, '-listen')) : (listen ?? config.listen),
    httpListen: http ? formatAddress(httpAddress(http, '-http')) : (http ?? config.httpListen),
    domain: domain ? domainName(domain, '-domain') : (domain ?? config.domain),
    channel: flags.channel ?? (process.env.PK_CHANNEL || config.channel),
    dataDir: datadir && datadir !== ':memory:' ? fullPath(datadir, '-datadir') : datadir || config.dataDir,
    timeout: flags.timeout ?? config.timeout,
    dataTimeout: flags.datatimeout ?? config.dataTimeout,
  };
}

function sourcesOf(flags: Invocation['flags']): Sources {
  const channel = process.env.PK_CHANNEL ? 'PK_CHANNEL' : 'Channel';
  return {
    connect: flags.connect ? '-connect' : 'Connect',
    channel: flags.channel === undefined ? channel : '-channel',
    keep: flags.keep ? '-keep' : 'Keep',
    cid: flags.cid || !process.env.PIKNIK_CONTENT_ID ? '-cid' : 'PIKNIK_CONTENT_ID',
  };
}

export function contextOf(invocation: Invocation): GroupContext {
  return clientContext(configOf(invocation));
}

/** What every operation of the client is given. */
export function callOf({ reporter, signal }: Invocation): CallOptions {
  const onWarning = ({ message }: Error): void => reporter.warn(message, true);
  return { signal, onProgress: reporter.progress, onRetry: reporter.retrying, onWarning };
}

export function contentIdOf({ flags }: Invocation): string | undefined {
  return flags.cid || process.env.PIKNIK_CONTENT_ID;
}
