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

/** Ignores the signals that must not end the command, and returns those that do. */
export function chooseSignals(isRelay: boolean): string[] {
  // Unheard, this would open Node's debugger, and so the keys, to every user of the machine.
  process.on('SIGUSR1', ignore);
  // A relay takes a hangup to mean "reload". Node undoes what nohup does, whose mark is that no output is a terminal.
  if (!isRelay && (process.platform === 'win32' || isatty(2) || isatty(1)))
    return ['SIGINT', 'SIGTERM', 'SIGHUP'];
  process.on('SIGHUP', ignore);
  return ['SIGINT', 'SIGTERM'];
}

/**
 * The first of `signals` aborts `controller`, and lets the action clean up. A second finds no listener, and kills.
 * Returns a function that stops listening. Hazard: until then, no signal ends a call that blocks this thread.
 */
export function listenForSignals(signals: string[], controller: AbortController): () => void {
  const interrupt = (name: string): void => controller.abort(new Interruption(name));
  for (const name of signals) process.once(name, interrupt);
  return () => signals.forEach((name) => process.off(name, interrupt));
}

/** Dying of the signal itself tells a shell to stop its loop or script too. */
export function dieOf({ signal }: Interruption): void {
  // Node makes pipes non-blocking, and undoes that only at an exit. The next command on them would fail with EAGAIN.
  for (const stream of [process.stdin, process.stdout, process.stderr])
    (stream as { _handle?: { setBlocking?(isBlocking: boolean): void } })._handle?.setBlocking?.(true);
  // Windows cannot send the hangup that it reports when a console closes.
  process.kill(process.pid, process.platform === 'win32' ? 'SIGTERM' : signal);
}
