import fs from 'node:fs';
import net from 'node:net';
import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';

/** The last write to a terminal. Both outputs wait in this one line, as they usually share a screen. */
let lastShown: Promise<void> | undefined;

/** Node writes to a terminal on this thread, which would hear no signal while the terminal is stopped. */
function writeInBackground(stream: NodeJS.WriteStream & { fd: number }): void {
  stream.write = (data: string | Uint8Array, ...rest: unknown[]): boolean => {
    const bytes = Buffer.from(data);
    const done = rest.find((each) => typeof each === 'function') as ((error?: Error) => void) | undefined;
    const write = (): Promise<void> =>
      new Promise((resolve) =>
        fs.writeFile(stream.fd, bytes, (error) => resolve(done?.(error ?? undefined))),
      );
    lastShown = lastShown?.then(write) ?? write();
    return true;
  };
}

/**
 * Readies an output, so that a write neither blocks nor crashes the process. A failure reaches the write's callback,
 * if it has one.
 */
export function withErrorsHeard(stream: NodeJS.WriteStream): NodeJS.WriteStream {
  if (stream.listenerCount('error') > 0) return stream;
  // A console of Windows takes text only through the stream.
  if (stream.isTTY && process.platform !== 'win32') writeInBackground(stream as typeof process.stderr);
  return stream.on('error', () => undefined);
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

/** Resolves once the terminal has all that was written to it, or has been given up. */
export function allShown(): Promise<void> | undefined {
  return (
    lastShown &&
    new Promise((resolve) => {
      onAbort(interruption, () => setTimeout(resolve, GRACE));
      void lastShown?.then(resolve);
    })
  );
}

export const noByteStream = (role: 'input' | 'output'): PkError =>
  new PkError(
    role,
    `standard ${role} is a socket that is no byte stream. Put \`cat\` and a pipe between them`,
  );

/** `undefined` for a handle that Windows lets pk use, but not ask about. */
export function statsOf(fd: 0 | 1): fs.Stats | undefined {
  try {
    return fs.fstatSync(fd);
  } catch (error) {
    if (process.platform === 'win32') return undefined;
    throw error;
  }
}

/** On Windows, Node's `isFIFO` is never true, and only the stream that it makes tells a pipe. */
export const isPipe = (stats: fs.Stats | undefined, name: 'stdin' | 'stdout'): boolean =>
  process.platform === 'win32'
    ? process[name] instanceof net.Socket
    : Boolean(stats?.isFIFO() || stats?.isSocket());
