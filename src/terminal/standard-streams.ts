import net from 'node:net';
import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';

/** A failure reaches the write's callback, if it has one. Without a listener it would also crash the process. */
export function withErrorsHeard(stream: NodeJS.WriteStream): NodeJS.WriteStream {
  return stream.listenerCount('error') === 0 ? stream.on('error', () => undefined) : stream;
}

/** How many milliseconds an interrupted command still waits for a reader to take its last words. */
const GRACE = 250;
let interruption: AbortSignal | undefined;

/** Once `signal` has aborted, a reader that has stalled holds up no write. */
export function giveUpWritesOn(signal: AbortSignal): void {
  interruption = signal;
}

/** In a file's name, a lone surrogate stands for a byte that is not UTF-8. Left alone, each would look the same. */
const withStrayBytes = (text: string): string =>
  text.replace(/[\udc80-\udcff]/gu, (stray) => `\\x${(stray.charCodeAt(0) & 0xff).toString(16)}`);

/** Resolves once the system has `data`. */
export function writeTo(stream: NodeJS.WriteStream, data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(interruption, (reason) => setTimeout(reject, GRACE, reason));
    withErrorsHeard(stream).write(typeof data === 'string' ? withStrayBytes(data) : data, (error) => {
      stopListening();
      if (error) reject(error);
      else resolve();
    });
  });
}

/** For a pipe or socket. In place of a datagram socket Node puts a stream that is empty, or that drops everything. */
export function checkIsStream(
  stream: NodeJS.ReadStream | NodeJS.WriteStream,
  role: 'input' | 'output',
): void {
  if (!(stream instanceof net.Socket))
    throw new PkError(
      role,
      `standard ${role} is a socket that is no byte stream. Put \`cat\` and a pipe between them`,
    );
}
