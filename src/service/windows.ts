// A script in the user's Startup folder, which needs no administrator.
import { createHash } from 'node:crypto';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { homeFolder, stateFolder } from '../paths.js';
import { askToStop, isListening } from './stop-pipe.js';
import { lastLineOf, prepareLog, runTool, serviceError, type Kind, type Supervisor } from './supervisor.js';

const START_TIME = 20 * SECOND;

function placesOf(kind: Kind): { file: string; log: string; pipe: string } {
  const roaming = process.env.APPDATA || path.join(homeFolder(), 'AppData', 'Roaming');
  const file = path.join(
    roaming,
    'Microsoft',
    'Windows',
    'Start Menu',
    'Programs',
    'Startup',
    `pk-${kind}.cmd`,
  );
  const id = createHash('sha256').update(file.toLowerCase()).digest('hex').slice(0, 16);
  return { file, log: path.join(stateFolder(), `${kind}.log`), pipe: `\\\\.\\pipe\\pk-${kind}-${id}` };
}

/** Between quotes, cmd still reads %, and a program takes a backslash before the last one as an escape. */
function quoted(word: string): string {
  if (/[\p{Cc}"]/u.test(word))
    throw new PkError('invalid', 'a script cannot hold a value with control characters or double quotes');
  return `"${word.replaceAll('%', '%%').replace(/\\+$/, '$&$&')}"`;
}

/** It starts itself again in a minimized window. cmd reads a line at a time, so the last one also exits. */
export function startupScript(kind: Kind, command: string[]): string {
  const { log, pipe } = placesOf(kind);
  return `@echo off
setlocal DisableDelayedExpansion
chcp 65001 >nul
cd /d "%~dp0"
if "%~1"=="run" goto run
start "pk ${kind}" /min cmd /d /c .\\pk-${kind}.cmd run
exit /b
:run
set PK_SERVICE_PIPE=${pipe}
${command.map(quoted).join(' ')} 2>${quoted(log)} & exit
`.replaceAll('\n', '\r\n');
}

export function windowsStartup(kind: Kind): Supervisor {
  const { file, log, pipe } = placesOf(kind);
  return {
    file,
    log,
    when: 'when you log in',
    reload: 'save its configuration file',
    comment: (text) => `rem ${text}\r\n`,
    async start() {
      prepareLog(log);
      runTool(['cmd', '/d', '/c', `.\\${path.basename(file)}`], { cwd: path.dirname(file), stdio: 'ignore' });
      const end = performance.now() + START_TIME;
      while (!(await isListening(pipe)) && performance.now() < end) await sleep(SECOND / 10);
    },
    async stop() {
      if (!(await askToStop(pipe)))
        throw serviceError('the service does not stop', `Close the window named pk ${kind}`);
    },
    isRunning: () => isListening(pipe),
    lastLines: () => lastLineOf(log),
  };
}
