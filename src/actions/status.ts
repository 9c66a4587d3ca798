import type { Invocation } from '../invocation.js';
import { CHECKS, runChecks } from '../status/checks.js';
import { asPkError } from '../terminal/advice.js';
import { escapeText } from '../terminal/escape.js';

export async function run(invocation: Invocation): Promise<void> {
  let index = 0;
  const show = (result: string, message: string): Promise<void> => {
    const check = CHECKS[index++] ?? '';
    return invocation.reporter.answer(
      [{ event: 'check', check, result, message }],
      `${result.padEnd(9)}${check.padEnd(12)}${escapeText(message)}\n`,
    );
  };
  try {
    for await (const { result, message } of runChecks(invocation)) await show(result, message);
  } catch (error) {
    // The line has the cause, and the error that follows it has the mend too.
    await show('failed', asPkError(error).message.split('. ')[0] ?? '');
    throw error;
  }
}
