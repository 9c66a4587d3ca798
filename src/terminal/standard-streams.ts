import net from 'node:net';
import { PkError } from '../../protocol/errors.js';

/** A failure reaches the write's callback, if it has one. Without a listener it would also crash the process. */
export function withErrorsHeard(stream: NodeJS.WriteStream): NodeJS.WriteStream {
  return stream.listenerCount('error') === 0 ? stream.on('error', () => undefined) : stream;
}

/** Resolves once the system has `data`. */
export function writeTo(stream: NodeJS.WriteStream, data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) =>
    withErrorsHeard(stream).write(data, (error) => (error ? reject(error) : resolve())),
  );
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
