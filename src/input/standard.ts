import fs from 'node:fs';
import net from 'node:net';
import { isatty } from 'node:tty';
import type { Progress } from '../../client/context.js';
import { readAtRest, readFile } from '../../io/file.js';
import { readPipe } from '../../io/pipe.js';
import type { Pieces } from '../../protocol/connection.js';
import type { Invocation } from '../invocation.js';
import { isPipe, noByteStream, statsOf, writeTo } from '../terminal/standard-streams.js';

export interface Input {
  content: Pieces;
  /** Known only for a file. */
  size?: number;
  /** Absent where a progress line would overwrite what is being typed. */
  onProgress: ((progress: Progress) => void) | undefined;
}

async function fromTerminal({ flags, reporter, signal }: Invocation): Promise<Input> {
  const screen = [process.stderr, process.stdout].find((stream) => stream.isTTY);
  const echo = (bytes: Uint8Array): void => {
    if (flags.once) return;
    // With both outputs redirected, the input is the only way to the screen.
    if (screen) writeTo(screen, bytes).catch(() => undefined);
    else fs.write(0, bytes, () => undefined);
  };
  const content = await (await import('../terminal/typing.js')).readTyping(echo, signal);
  const unseen = flags.once ? ' It is not shown.' : '';
  reporter.note(`Type or paste, then press Ctrl-D on an empty line to finish.${unseen}`);
  return { content, onProgress: undefined };
}

function inputPipe({ action }: Invocation): Pieces {
  // Node's own stream has taken the pipe on Windows, and where a link or a password was read from its start.
  if (process.platform === 'win32' || (action !== 'copy' && action !== 'push')) {
    if (process.stdin instanceof net.Socket) return process.stdin;
    throw noByteStream('input');
  }
  try {
    return readPipe(0);
  } catch {
    throw noByteStream('input');
  }
}

export function standardInput(invocation: Invocation): Input | Promise<Input> {
  if (isatty(0)) return fromTerminal(invocation);
  const { reporter } = invocation;
  const stats = statsOf(0);
  // A read from a pipe can block for ever, so it stays off the thread pool, which an exit waits for.
  if (isPipe(stats, 'stdin')) return { content: inputPipe(invocation), onProgress: reporter.progress };
  // Not process.stdin: it would take a folder for empty input, and so wipe the clipboard.
  return {
    content: stats ? readAtRest(0, stats) : readFile(0),
    size: stats?.isFile() ? stats.size : undefined,
    onProgress: reporter.progress,
  };
}
