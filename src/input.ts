import fs from 'node:fs';
import { isatty } from 'node:tty';
import type { Progress } from '../client/context.js';
import { readAtRest } from '../io/file.js';
import type { Pieces } from '../protocol/connection.js';
import type { Reporter } from './terminal/reporter.js';

import { checkIsStream } from './terminal/standard-streams.js';

export interface Input {
  content: Pieces;
  /** Known only for a file. */
  size?: number;
  /** Absent where a progress line would overwrite what is being typed. */
  onProgress: ((progress: Progress) => void) | undefined;
}

export function standardInput(reporter: Reporter): Input {
  if (isatty(0)) {
    const keys = process.platform === 'win32' ? 'Ctrl-Z and Enter' : 'Ctrl-D';
    reporter.note(`Type or paste, then press ${keys} on an empty line to finish.`);
    return { content: process.stdin, onProgress: undefined };
  }
  const stats = fs.fstatSync(0);
  // A read from a pipe can block for ever, so it stays off the thread pool, which an exit waits for.
  if (stats.isFIFO() || stats.isSocket()) {
    checkIsStream(process.stdin, 'input');
    return { content: process.stdin, onProgress: reporter.progress };
  }
  // Not process.stdin: it would take a folder for empty input, and so wipe the clipboard.
  return {
    content: readAtRest(0, stats),
    size: stats.isFile() ? stats.size : undefined,
    onProgress: reporter.progress,
  };
}
