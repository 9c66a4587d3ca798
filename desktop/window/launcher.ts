// The window is a process of its own, so that it cannot take the agent down. This is both ends of the channel to it.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { ownCommand } from '../../io/installation.js';
import { describe } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Press, Typed } from '../keyboard/keyboard.js';

/** The window that had the focus at the hotkey. */
const VARIABLE = 'PK_WINDOW_FOCUS';
/** The keyboard is held for no longer. */
const START_TIME = 10 * SECOND;

/** The window has gone, although its process may still be pasting. The next hotkey opens a new one. */
export const CLOSED = -1;

/** Returns what opens the window, by running pk with `args`. There is one window at most. */
export function windowOpener(args: string[], warn: (problem: string) => void): (press?: Press) => void {
  let child: ChildProcess | undefined;
  let shown = Promise.resolve(0);

  function start(press: Press | undefined): void {
    const [program, ...script] = ownCommand();
    const started = (child = spawn(program, [...script, ...args], {
      env: { ...process.env, [VARIABLE]: press && String(press.focus) },
      // Without a console, which on Windows would show beside the window.
      detached: true,
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    }));
    shown = new Promise((resolve) => {
      setTimeout(resolve, START_TIME, 0).unref();
      const end = (): void => {
        if (child === started) child = undefined;
        resolve(0);
      };
      started.on('exit', end);
      started.on('error', (error) => (warn(`cannot start the window: ${describe(error)}`), end()));
      started.on('message', (said) =>
        said === CLOSED ? end() : typeof said === 'number' ? resolve(said) : warn(said as string),
      );
    });
  }

  async function open(press: Press | undefined): Promise<void> {
    if (!child) start(press);
    const window = await shown;
    const typed = window ? await press?.handOver(window) : await press?.drop();
    if (child?.connected) child.send(typed ?? [], () => undefined);
  }
  return (press) => void open(press).catch((error: unknown) => warn(`the hotkey failed: ${describe(error)}`));
}

export const focusAtHotkey = (): number | undefined =>
  process.send && process.env[VARIABLE] ? Number(process.env[VARIABLE]) : undefined;

/** Tells the agent, if one started this process, that the window is up. Returns what was typed meanwhile. */
export async function takeKeys(window: number): Promise<Typed[]> {
  if (!process.connected) return [];
  const answer = Promise.race([once(process, 'message'), once(process, 'disconnect')]);
  tellAgent(window);
  return ((await answer)[0] as Typed[] | undefined) ?? [];
}

/** A number is the window's, or `CLOSED`. A text is a problem, for the agent's log. */
export function tellAgent(news: number | string): void {
  if (process.connected) process.send?.(news, () => undefined);
}
