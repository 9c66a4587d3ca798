// Where there is no toolkit, the picker gets a terminal's window.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { PkError } from '../../protocol/errors.js';

const TERMINALS: [string, ...string[]][] = [
  ['xdg-terminal-exec'],
  ['x-terminal-emulator', '-e'],
  ['gnome-terminal', '--'],
  ['konsole', '-e'],
  ['foot'],
  ['xterm', '-e'],
];

/** The words are arguments, and AppleScript quotes each for the shell. */
const IN_TERMINAL_APP = [
  'on run words_',
  'set line_ to "exec"',
  'repeat with word_ in words_',
  'set line_ to line_ & " " & quoted form of (word_ as text)',
  'end repeat',
  'tell application "Terminal" to do script line_',
  'tell application "Terminal" to activate',
  'end run',
].flatMap((line) => ['-e', line]);

/** Resolves once a terminal has been started. `reason` says why there is no window of pk's own. */
export async function runInTerminal(command: string[], reason: string): Promise<void> {
  const terminals: typeof TERMINALS =
    process.platform === 'darwin' ? [['osascript', ...IN_TERMINAL_APP, '--']] : TERMINALS;
  for (const [program, ...flags] of process.platform === 'win32' ? [] : terminals) {
    const child = spawn(program, [...flags, ...command], { detached: true, stdio: 'ignore' });
    if (await once(child, 'spawn').catch(() => undefined)) return child.unref();
  }
  throw new PkError('clipboard', `cannot open a window (${reason}), and no terminal was found`, {
    advice: 'Install GTK 3, and pk with its optional dependencies. Or run `pk pick -clipboard` in a terminal',
  });
}
