// The `pk` command: arguments in, one action, an exit code out.
import { hasCode } from '../protocol/errors.js';
import type { ActionName } from './arguments/actions.js';
import { parseArguments } from './arguments/parse.js';
import type { Invocation } from './invocation.js';
import { chooseSignals, dieOf, listenForSignals, type Interruption } from './start/signals.js';
import { Reporter } from './terminal/reporter.js';
import { allShown, giveUpWritesOn } from './terminal/standard-streams.js';

export interface Action {
  run(invocation: Invocation): Promise<void>;
}

export type Loaders = Record<ActionName, () => Action | Promise<Action>>;

/** Returns the exit code. If `loaders` lacks the action, it does nothing and returns `undefined`. */
export async function runCommand(argv: string[], loaders: Partial<Loaders>): Promise<number | undefined> {
  // Until the arguments have been read, a glance at them decides how to report that they cannot be.
  const isJson = (word: string): boolean => word.includes('json') && /^--?json(=(1|t|true))?$/i.test(word);
  let reporter = new Reporter({ json: argv.some(isJson) });
  const interruption = new AbortController();
  const { signal } = interruption;
  giveUpWritesOn(signal);
  let stopListening: (() => void) | undefined;
  try {
    const parsed = await parseArguments(argv);
    if ('help' in parsed) {
      await reporter.print(parsed.help);
      return 0;
    }
    const load = loaders[parsed.action];
    if (!load) return undefined;
    reporter = new Reporter(parsed.flags);
    // PK_PSK is for a relay alone, and no program that a client starts may inherit it.
    if (parsed.action !== 'server') delete process.env.PK_PSK;
    const signals = chooseSignals(parsed.action === 'server');
    // This is what Node makes of a byte that is not UTF-8.
    if (argv.some((argument) => argument.includes('\ufffd'))) {
      const { withExactPaths } = await import('./arguments/exact-paths.js');
      Object.assign(parsed, withExactPaths(parsed, argv));
    }
    const pipe = process.env.PK_SERVICE_PIPE;
    if (pipe) {
      const { listenForStop } = await import('./service/stop-pipe.js');
      listenForStop(pipe, interruption);
    }
    const action = await load();
    const running = action.run({ ...parsed, reporter, signal });
    // Only now: an action starts by reading the configuration, and blocks for as long as that is a silent pipe.
    stopListening = listenForSignals(signals, interruption);
    await running;
    // For a relay, a signal is the way to end well. One that comes from here on may cut the report off.
    const wasStopped = signal.aborted;
    await Promise.all([reporter.close(), allShown()]);
    if (!wasStopped) signal.throwIfAborted();
    return 0;
  } catch (error) {
    const isInterruption = signal.aborted && [error, (error as Error).cause].includes(signal.reason);
    if (!isInterruption) reporter.fail(error);
    await Promise.all([reporter.close(), allShown()]);
    if (signal.aborted) dieOf(signal.reason as Interruption);
    return hasCode(error, 'usage') ? 2 : 1;
  } finally {
    // An exit waits for the thread pool, where a read or a write may be blocked.
    if (!signal.aborted) stopListening?.();
  }
}
