import fs from 'node:fs';
import { isatty } from 'node:tty';
import type { Sink } from '../../client/content.js';
import { KiB } from '../../crypto/bytes.js';
import { FileWriter, syncFile } from '../../io/file.js';
import { checkIsStream, writeTo } from '../terminal/standard-streams.js';
import { TextGuard } from '../terminal/text-guard.js';

export interface StandardOptions {
  /** Let anything through to a terminal. */
  raw: boolean;
  /** Sync a file before it counts as written, because it is about to be the only copy. */
  durable: boolean;
}

export function standardOutput({ raw, durable }: StandardOptions): Sink {
  const terminal = isatty(1);
  if (terminal && !raw) {
    const guard = new TextGuard();
    return {
      write: async (piece) => writeTo(process.stdout, guard.pass(piece)),
      finish: async () => writeTo(process.stdout, guard.pass()),
    };
  }
  const stats = fs.fstatSync(1);
  if (terminal || stats.isFIFO() || stats.isSocket()) {
    checkIsStream(process.stdout, 'output');
    return { write: (piece) => writeTo(process.stdout, piece), finish: () => Promise.resolve() };
  }
  // Not process.stdout: on a file it takes a short write, as on a filling disk, for a whole one.
  let writer: FileWriter | undefined;
  return {
    async write(piece) {
      // A small clip is written before the thread pool could even start.
      if (!writer && piece.length < 16 * KiB) fs.writeFileSync(1, piece);
      else await (writer ??= new FileWriter(1)).write(piece);
    },
    async finish() {
      await writer?.flush();
      if (durable && stats.isFile()) await syncFile(1);
    },
  };
}
