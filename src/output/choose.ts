import { isatty } from 'node:tty';
import type { Sink } from '../../client/content.js';
import type { CallOptions } from '../../client/context.js';
import { callOf, type Invocation } from '../invocation.js';
import { standardOutput } from './standard.js';

export function writesToStandardOutput({ flags }: Invocation): boolean {
  return flags.o === undefined || flags.o === '-';
}

/** Runs `receive` into the place that `-o` names, or into standard output. */
export async function withOutput<Result>(
  invocation: Invocation,
  receive: (openSink: (durable: boolean) => Sink, call: CallOptions) => Promise<Result>,
): Promise<Result> {
  const { o: target = '-', force = false } = invocation.flags;
  const call = callOf(invocation);
  if (target === '-') {
    // A progress line would be mixed into content that goes to the terminal.
    const onProgress = isatty(1) ? undefined : call.onProgress;
    return receive((durable) => standardOutput({ raw: invocation.flags.o === '-', durable }), {
      ...call,
      onProgress,
    });
  }
  const output = await (await import('./file.js')).fileOutput(target, force);
  try {
    return await receive(() => output, call);
  } finally {
    await output.close();
  }
}
