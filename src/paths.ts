import path from 'node:path';

export function homeFolder(): string {
  // node:os is slow to load, and the variable is what it would read first.
  const home = process.env[process.platform === 'win32' ? 'USERPROFILE' : 'HOME'];
  return home || process.getBuiltinModule('node:os').homedir();
}

/** Expands a leading `~`, which a shell leaves alone in `-config=~/file`. */
export function expandHome(name: string): string {
  return /^~(?:$|[/\\])/.test(name) ? path.join(homeFolder(), name.slice(1)) : name;
}

/** pk's folder for one kind of data, by each platform's convention. */
function platformFolder(variable: string, onUnix: string, onMac: string): string {
  const chosen = process.env[process.platform === 'win32' ? 'LOCALAPPDATA' : variable];
  if (chosen && path.isAbsolute(chosen)) return path.join(chosen, 'pk');
  return path.join(homeFolder(), process.platform === 'darwin' ? onMac : onUnix, 'pk');
}

export const cacheFolder = (): string => platformFolder('XDG_CACHE_HOME', '.cache', 'Library/Caches');
export const stateFolder = (): string =>
  platformFolder('XDG_STATE_HOME', '.local/state', 'Library/Application Support');

/** A path from a configuration file starts at that file's folder, wherever pk was started. */
export function besideConfig(file: string | undefined, name: string): string {
  return path.resolve(file ? path.dirname(file) : '.', expandHome(name));
}
