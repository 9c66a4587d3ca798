import type { CallOptions, Context } from '../client/context.js';
import type { Arguments } from './arguments/parse.js';
import { clientContext } from './config/client.js';
import type { Config } from './config/config.js';
import { loadConfig } from './config/file.js';
import { besideConfig } from './paths.js';
import type { Reporter } from './terminal/reporter.js';

/** What an action is run with. */
export interface Invocation extends Arguments {
  reporter: Reporter;
  /** Aborts on SIGINT, SIGTERM or SIGHUP. */
  signal: AbortSignal;
}

/** The configuration file, under the flags that beat it. */
export function configOf(
  { flags, reporter }: Invocation,
  onWarning = (warning: string): unknown => reporter.warn(warning),
): Config {
  const config = loadConfig(flags.config, { onWarning });
  return {
    ...config,
    connect: flags.connect ?? config.connect,
    listen: flags.listen ?? config.listen,
    channel: flags.channel ?? (process.env.PK_CHANNEL || config.channel),
    dataDir:
      flags.datadir && flags.datadir !== ':memory:'
        ? besideConfig(undefined, flags.datadir)
        : flags.datadir || config.dataDir,
    timeout: flags.timeout ?? config.timeout,
    dataTimeout: flags.datatimeout ?? config.dataTimeout,
  };
}

export function contextOf(invocation: Invocation): Context {
  return clientContext(configOf(invocation));
}

/** What every operation of the client is given. */
export function callOf({ reporter, signal }: Invocation): CallOptions {
  return { signal, onProgress: reporter.progress, onRetry: reporter.retrying };
}

export function contentIdOf({ flags }: Invocation): string | undefined {
  return flags.cid || process.env.PIKNIK_CONTENT_ID;
}
