import fs from 'node:fs';
import net from 'node:net';
import { isatty } from 'node:tty';
import type { Sink } from '../../client/content.js';
import { KiB, utf8 } from '../../crypto/bytes.js';
import { FileWriter, syncFile } from '../../io/file.js';
import { PkError } from '../../protocol/errors.js';
import { isPipe, noByteStream, statsOf, writeTo } from '../terminal/standard-streams.js';
import { TextGuard } from '../terminal/text-guard.js';

export interface StandardOptions {
  /** Let anything through to a terminal. */
  raw: boolean;
  /** Sync a file before it counts as written, because it is about to be the only copy. */
  durable: boolean;
  /** The file's name, for the refusal to show it on a terminal. */
  name?: string;
}

function terminalOutput(guard: TextGuard | undefined): Sink {
  const show = (bytes: Uint8Array): Promise<void> => writeTo(process.stdout, bytes);
  return {
    write: async (piece) => show(guard ? utf8(guard.pass(piece)) : piece),
    finish: async () => guard && show(utf8(guard.pass())),
  };
}

/** PowerShell adds the user's own folder of modules to this variable, for itself and all that it starts. */
const isUnderPowerShell = (): boolean =>
  process.platform === 'win32' &&
  (process.env.PSModulePath ?? '')
    .split(';')
    .some((folder) => /PowerShell\\Modules/i.test(folder) && !/Program Files|system32/i.test(folder));

export function standardOutput({ raw, durable, name }: StandardOptions): Sink {
  if (isatty(1)) return terminalOutput(raw ? undefined : new TextGuard(name));
  const stats = statsOf(1);
  if (isPipe(stats, 'stdout')) {
    if (durable && !raw && isUnderPowerShell())
      throw new PkError('output', 'PowerShell may re-encode this output, which would be the only copy', {
        advice: 'Use -o FILE. If the pipe is known to keep bytes as they are, use -o -',
      });
    // In place of a datagram socket, Node puts a stream that drops everything.
    if (!(process.stdout instanceof net.Socket)) throw noByteStream('output');
    return { write: (piece) => writeTo(process.stdout, piece), finish: () => Promise.resolve() };
  }
  // Not process.stdout: on a file it takes a short write, as on a filling disk, for a whole one.
  let writer: FileWriter | undefined;
  return {
    async write(piece) {
      // A small clip is written before the thread pool could even start.
      if (!writer && piece.length < 16 * KiB)
        for (let done = 0; done < piece.length;) done += fs.writeSync(1, piece, done);
      else await (writer ??= new FileWriter(1)).write(piece);
    },
    async finish() {
      await writer?.flush();
      if (durable && (!stats || stats.isFile() || stats.isBlockDevice())) await syncFile(1);
    },
  };
}
