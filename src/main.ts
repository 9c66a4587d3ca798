// The `pk` command: arguments in, one action, an exit code out.
import { hasCode } from '../protocol/errors.js';
import { parseArguments } from './arguments/parse.js';
import { LOADERS } from './loaders.js';
import { chooseSignals, dieOf, listenForSignals, type Interruption } from './start/signals.js';
import { Reporter } from './terminal/reporter.js';
import { allShown, giveUpWritesOn } from './terminal/standard-streams.js';

/** Returns the exit code. `onSuccess` is told which action ran. */
export async function main(argv: string[], onSuccess: (action: string) => void): Promise<number> {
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
    reporter = new Reporter(parsed.flags);
    // It is for a relay alone, and no program that a client starts may inherit it.
    if (parsed.action !== 'server') delete process.env.PK_PSK;
    const signals = chooseSignals(parsed.action === 'server');
    // This is what Node makes of a byte that is not UTF-8.
    if (argv.some((argument) => argument.includes('\ufffd')))
      Object.assign(parsed, (await import('./arguments/exact-paths.js')).withExactPaths(parsed, argv));
    const pipe = process.env.PK_SERVICE_PIPE;
    if (pipe) (await import('./service/stop-pipe.js')).listenForStop(pipe, interruption);
    const action = await LOADERS[parsed.action]();
    const running = action.run({ ...parsed, reporter, signal });
    // Only now: an action starts by reading the configuration, and blocks for as long as that is a silent pipe.
    stopListening = listenForSignals(signals, interruption);
    await running;
    // For a relay, a signal is the way to end well. One that comes from here on may cut the report off.
    const wasStopped = signal.aborted;
    await Promise.all([reporter.close(), allShown()]);
    if (!wasStopped) signal.throwIfAborted();
    onSuccess(parsed.action);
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
