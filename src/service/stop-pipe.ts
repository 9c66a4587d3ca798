// Windows has no signal that asks a process to end, so a service there listens on a named pipe.
import { once } from 'node:events';
import net from 'node:net';
import { MINUTE } from '../../protocol/units.js';
import { Interruption } from '../start/signals.js';

/** By default, only the user who made a pipe, and administrators, may write to it. */
export function listenForStop(pipe: string, controller: AbortController): void {
  delete process.env.PK_SERVICE_PIPE;
  const server = net.createServer((socket) => {
    socket.unref().on('error', () => undefined);
    socket.once('data', () => controller.abort(new Interruption('SIGTERM')));
  });
  server.on('error', () => undefined);
  server.listen(pipe).unref();
}

async function connect(pipe: string): Promise<net.Socket | undefined> {
  const socket = net.connect(pipe).on('error', () => undefined);
  return once(socket, 'connect').then(
    () => socket,
    () => undefined,
  );
}

export async function isListening(pipe: string): Promise<boolean> {
  return (await connect(pipe))?.destroy() !== undefined;
}

/** Returns whether the process has ended, which closes its end of the pipe. */
export async function askToStop(pipe: string): Promise<boolean> {
  const socket = await connect(pipe);
  if (!socket) return true;
  socket.resume().write('stop');
  const hasEnded = await new Promise<boolean>((resolve) =>
    socket.once('close', () => resolve(true)).setTimeout(MINUTE, () => resolve(false)),
  );
  socket.destroy();
  return hasEnded;
}
