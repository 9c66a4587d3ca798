// The commands of `[[Rule]]`s.
import { piecesOfBytes } from '../client/content.js';
import type { Context } from '../client/context.js';
import { runOnClip } from './exec.js';

const MAX_COMMANDS = 8;

/** Returns a way to run a command on a text. It is not waited for: it may be a browser that stays open. */
export function commandRunner(
  context: Context,
  warn: (problem: unknown) => void,
  signal: AbortSignal,
): (command: string, bytes: Uint8Array) => void {
  let running = 0;
  return (command, bytes) => {
    if (running >= MAX_COMMANDS)
      return warn(`a rule was not run, as ${MAX_COMMANDS} of their commands are still running`);
    const info = {
      channel: context.channel,
      size: bytes.length,
      time: context.now(),
      once: false,
      device: context.device(),
      type: 'text/plain',
    };
    running++;
    runOnClip(command, info, piecesOfBytes(bytes), signal)
      .then((problem) => problem && warn(`in a rule, ${problem}`))
      .catch(warn)
      .finally(() => running--);
  };
}
