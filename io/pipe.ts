// Reads a pipe into one reused buffer. A pipe gives 64 KiB at a time, and passing each of those up costs as much as the cipher.
import net from 'node:net';
import { MiB } from '../crypto/bytes.js';
import type { Pieces } from '../protocol/connection.js';

/** Milliseconds that bytes wait for more. A busy pipe fills the buffer in less. */
const LINGER = 6;

/** It throws at once unless `fd` is a pipe or a stream socket. Nothing is read before the first piece is asked for. */
export function readPipe(fd: number): Pieces {
  const buffer = new Uint8Array(MiB);
  let filled = 0;
  let end: Error | true | undefined;
  let wake = (): void => undefined;
  let timer: NodeJS.Timeout | undefined;
  const onread: net.OnReadOpts = {
    buffer: () => buffer.subarray(filled % MiB),
    callback(length) {
      filled += length;
      if (filled === MiB) wake();
      else timer ??= setTimeout(() => wake(), LINGER);
      return filled < MiB;
    },
  };
  const options = { fd, readable: true, writable: false, pauseOnCreate: true, onread };
  const socket = new net.Socket(options);
  socket.on('end', () => ((end ??= true), wake())).on('error', (error) => ((end = error), wake()));

  async function* pieces(): Pieces {
    try {
      for (let given = 0; ;) {
        if (given === MiB) given = filled = 0;
        if (given === filled) {
          if (end === true) return;
          if (end) throw end;
          if (filled === 0) socket.resume();
          await new Promise<void>((resolve) => (wake = resolve));
        }
        clearTimeout(timer);
        timer = undefined;
        // Reading goes on behind this piece, and does not start over before the last one has been given back.
        if (given < filled) yield buffer.subarray(given, (given = filled));
      }
    } finally {
      clearTimeout(timer);
      socket.destroy();
    }
  }
  return pieces();
}
