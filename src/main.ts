// The `pk` command: arguments in, one action, an exit code out.
import { hasCode } from '../protocol/errors.js';

import { parseArguments } from './arguments/parse.js';
import { LOADERS } from './loaders.js';
import { dieOf, listenForSignals, type Interruption } from './signals.js';
import { Reporter } from './terminal/reporter.js';

/** Returns the exit code. `onSuccess` is told which action ran. */
export async function main(argv: string[], onSuccess: (action: string) => void): Promise<number> {
  // Until the arguments have been read, a glance at them decides how to report that they cannot be.
  let reporter = new Reporter({ json: argv.some((argument) => /^--?json(=(1|t|true))?$/i.test(argument)) });
  const interruption = new AbortController();
  const { signal } = interruption;
  try {
    const parsed = await parseArguments(argv);
    if ('help' in parsed) {
      await reporter.print(parsed.help);
      return 0;
    }
    reporter = new Reporter(parsed.flags);
    listenForSignals(interruption, parsed.action === 'server');
    const action = await LOADERS[parsed.action]();
    await action.run({ ...parsed, reporter, signal });
    await reporter.close();
    onSuccess(parsed.action);
    return 0;
  } catch (error) {
    if (error !== signal.reason) reporter.fail(error);
    await reporter.close();
    if (signal.aborted) dieOf(signal.reason as Interruption);
    return hasCode(error, 'usage') ? 2 : 1;
  }
}
