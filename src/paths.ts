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
