// In raw mode a terminal sends no signals, so whoever reads the keys does.

/** A terminal of Windows has only Ctrl-C. */
export const SIGNAL_KEYS: Partial<Record<string, NodeJS.Signals>> =
  process.platform === 'win32'
    ? { '\x03': 'SIGINT' }
    : { '\x03': 'SIGINT', '\x1a': 'SIGTSTP', '\x1c': 'SIGQUIT' };

/** As the terminal would, to the whole job. After Ctrl-Z this returns when the job goes on. */
export function signalJob(name: NodeJS.Signals): void {
  // On Windows a signal that is sent kills at once, with no cleaning up.
  if (process.platform === 'win32' && process.emit(name, name)) return;
  process.kill(process.platform === 'win32' ? process.pid : 0, name);
}
