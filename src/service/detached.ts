// A relay in the background, where there is no service manager to run it.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration, MINUTE, SECOND } from '../../protocol/units.js';
import { fullPath, stateFolder } from '../paths.js';
import { askToStop, isListening } from './stop-pipe.js';
import { lastLineOf, prepareLog, serviceError } from './supervisor.js';

const START_TIME = MINUTE;

/** Each configuration file has its own. A socket stops the right process, which a stored process id may not. */
function placesOf(config: string): { pipe: string; log: string } {
  const hash = createHash('sha256').update(fullPath(config, '-config')).digest('hex');
  const name = `server-${hash.slice(0, 8)}`;
  const start = path.join(stateFolder(), name);
  return {
    pipe: process.platform === 'win32' ? `\\\\.\\pipe\\pk-${name}` : `${start}.sock`,
    log: `${start}.log`,
  };
}

/** Returns once `isReady`. Only errors are logged, since nothing would trim the file. */
export async function startDetached(
  [program = '', ...words]: string[],
  config: string,
  isReady: () => Promise<boolean>,
  signal: AbortSignal,
): Promise<{ pid?: number; log: string; canBeAsked: boolean }> {
  const { pipe, log } = placesOf(config);
  prepareLog(log);
  if (process.platform !== 'win32' && !(await isListening(pipe))) fs.rmSync(pipe, { force: true });
  // As under a service manager, only the file counts.
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PK_'));
  const output = fs.openSync(log, 'w', 0o600);
  const child = spawn(program, [...words, '-quiet'], {
    detached: true,
    windowsHide: true,
    stdio: ['ignore', output, output],
    cwd: path.parse(log).root,
    env: { ...Object.fromEntries(inherited), PK_SERVICE_PIPE: pipe },
  }).on('error', () => undefined);
  fs.closeSync(output);
  child.unref();
  try {
    for (const end = performance.now() + START_TIME; !(await isReady());) {
      if (!child.pid || child.exitCode !== null || child.signalCode)
        throw serviceError(
          `the relay ended as it started. ${lastLineOf(log).replace(/^pk: /, 'It said: ')}`.trim(),
        );
      if (performance.now() > end)
        throw serviceError(`the relay did not listen within ${formatDuration(START_TIME)}`);
      await sleep(SECOND / 20, undefined, { signal });
    }
  } catch (error) {
    child.kill();
    throw error;
  }
  return { pid: child.pid, log, canBeAsked: await isListening(pipe) };
}

/** Returns whether one was running for that configuration file. */
export async function stopDetached(config: string): Promise<boolean> {
  const { pipe } = placesOf(config);
  if (!(await isListening(pipe))) return false;
  if (!(await askToStop(pipe))) throw serviceError('the relay in the background does not stop');
  return true;
}
