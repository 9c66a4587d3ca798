// What signals do to the command.
import { isatty } from 'node:tty';

export class Interruption extends Error {
  readonly signal: string;

  constructor(signal: string) {
    super(`interrupted by ${signal}`);
    this.signal = signal;
  }
}

const ignore = (): void => undefined;

/** The first signal aborts `controller`, and lets the action clean up. A second finds no listener, and kills. */
export function listenForSignals(controller: AbortController, isRelay: boolean): void {
  const interruptOn = (name: string): unknown =>
    process.once(name, () => controller.abort(new Interruption(name)));
  interruptOn('SIGINT');
  interruptOn('SIGTERM');
  // Unheard, this would open Node's debugger, and so the keys, to every user of the machine.
  process.on('SIGUSR1', ignore);
  // A relay takes a hangup to mean "reload". Node undoes what nohup does, whose mark is that no output is a terminal.
  if (!isRelay && (isatty(2) || isatty(1))) interruptOn('SIGHUP');
  else process.on('SIGHUP', ignore);
}

/** Dying of the signal itself tells a shell to stop its loop or script too. */
export function dieOf({ signal }: Interruption): void {
  // Node makes pipes non-blocking, and undoes that only at an exit. The next command on them would fail with EAGAIN.
  for (const stream of [process.stdin, process.stdout, process.stderr])
    (stream as { _handle?: { setBlocking?(isBlocking: boolean): void } })._handle?.setBlocking?.(true);
  process.kill(process.pid, signal);
}
