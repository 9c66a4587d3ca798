import { isatty } from 'node:tty';
import type { Sink } from '../../client/content.js';
import type { CallOptions } from '../../client/context.js';
import type { Invocation } from '../invocation.js';
import { standardOutput } from './standard.js';

/** Runs `receive` into the place that `-o` names, or into standard output. */
export async function withOutput<Result>(
  { action, flags, reporter, signal }: Invocation,
  receive: (sink: Sink, call: CallOptions) => Promise<Result>,
): Promise<Result> {
  if (flags.o === undefined || flags.o === '-') {
    const sink = standardOutput({ raw: flags.o === '-', durable: action === 'move' });
    // A progress line would be mixed into content that goes to the terminal.
    return receive(sink, { signal, onProgress: isatty(1) ? undefined : reporter.progress });
  }
  const output = await (await import('./file.js')).fileOutput(flags.o, flags.force ?? false);
  try {
    return await receive(output, { signal, onProgress: reporter.progress });
  } finally {
    await output.close();
  }
}
