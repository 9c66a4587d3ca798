// What the picker's window needs of a desktop's keyboard: a hotkey, and a way to paste into another program.
import { pause } from '../../protocol/abort.js';
import { SECOND } from '../../protocol/units.js';
import type { Combination } from './combination.js';

export type Typed = { text: string } | { key: string };

/** From the hotkey on, no key reaches any program, until one of the two methods is called. */
export interface Press {
  /** The window that had the focus. */
  focus: number;
  /** Lets the keys go on to this window. It returns those that the system cannot deliver there by itself. */
  handOver(window: number): Promise<Typed[]>;
  /** Discards the keys: they were meant for a search, and might be a command to the program behind. */
  drop(): Promise<void>;
}

export interface Keyboard {
  /** Resolves once the hotkey is held, which it is until `signal` aborts. Absent if only the desktop has hotkeys. */
  listen?: (hotkey: Combination, onPress: (press: Press) => void, signal: AbortSignal) => Promise<void>;
  /** The window that has the focus, or 0. */
  focus(): Promise<number>;
  /** Presses the keys with which that window pastes. It returns false, and presses none, unless the window gets the focus back. */
  paste(window: number): Promise<boolean>;
}

const PATIENCE = 2 * SECOND;
const LOOK_TIME = 5;

/** Whether `isSo` came true within two seconds. */
export async function soon(isSo: () => boolean | Promise<boolean>): Promise<boolean> {
  for (const end = performance.now() + PATIENCE; performance.now() < end; await pause(LOOK_TIME, undefined))
    if (await isSo()) return true;
  return false;
}

const TERMINALS =
  /term(?:inal|inator|ite|inology)?(?:$|[-._])|^(?:.*\.)?(?:konsole|yakuake|alacritty|kitty|foot|footclient|ghostty|tilix|guake|tilda|ptyxis|console|kgx|blackbox|sakura|contour|rio|st|st-256color)$/i;

/** To a terminal Ctrl-V is a character. `names` are the window's classes. */
export function pasteKeysOf(names: string[]): Combination {
  if (names.some((name) => /^(?:u?xterm|u?rxvt|mintty|putty)$/i.test(name)))
    return { modifiers: ['shift'], key: 'insert' };
  const isTerminal = names.some((name) => TERMINALS.test(name));
  return { modifiers: isTerminal ? ['ctrl', 'shift'] : ['ctrl'], key: 'v' };
}
