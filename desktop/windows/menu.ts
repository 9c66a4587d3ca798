// The tray's menu. Windows blocks the thread that shows a menu, so a process of its own does that, and the agent goes on.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ownCommand } from '../../io/installation.js';
import type { MenuItem } from '../tray/tray.js';
import { bind, user, type Handle } from './calls.js';
import { allowForeground, ANY_PROCESS, ownWindow, setForeground } from './messages.js';

const createMenu = bind<Handle>(user, 'HANDLE CreatePopupMenu()');
const append = bind(user, 'int AppendMenuW(HANDLE, uint, HANDLE, str16)');
const track = bind(user, 'int TrackPopupMenu(HANDLE, uint, int, int, int, HANDLE, HANDLE)');
const cursorPlace = bind(user, 'int GetCursorPos(void *)');

const [MF_GRAYED, MF_CHECKED, MF_SEPARATOR] = [1, 8, 0x800];
const TPM_RETURNCMD = 0x100;

type Line = [flags: number, label: string];

const lineOf = ({ label, isChecked, act }: MenuItem): Line =>
  // A single ampersand marks the next letter as a shortcut.
  label === undefined
    ? [MF_SEPARATOR, '']
    : [(act ? 0 : MF_GRAYED) | (isChecked ? MF_CHECKED : 0), label.replaceAll('&', '&&')];

/** Resolves once the menu has closed. `menu` is asked for as late as can be. */
export async function popUp(menu: () => MenuItem[]): Promise<void> {
  const [program, ...script] = ownCommand();
  allowForeground(ANY_PROCESS);
  const child = spawn(program, [...script, 'sync'], {
    env: { ...process.env, PK_TRAY_MENU: '1' },
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  let items: MenuItem[] = [];
  child.on('message', (said) => {
    if (typeof said === 'number') items[said - 1]?.act?.();
    else child.send((items = menu()).map(lineOf), () => undefined);
  });
  await once(child, 'close');
}

/** That process's whole life. It answers with the chosen line, counted from 1, or with 0. */
export async function showMenu(): Promise<void> {
  const place = Buffer.alloc(8);
  cursorPlace(place);
  process.send?.('ready');
  const [lines] = (await once(process, 'message')) as [Line[]];
  const menu = createMenu();
  for (const [index, [flags, label]] of lines.entries()) append(menu, flags, index + 1, label);
  const owner = ownWindow(() => undefined);
  // Or the menu would stay open when the user clicks elsewhere.
  setForeground(owner);
  const chosen = track(menu, TPM_RETURNCMD, place.readInt32LE(0), place.readInt32LE(4), 0, owner, 0);
  allowForeground(ANY_PROCESS);
  await new Promise((resolve) => process.send?.(chosen, resolve));
}
