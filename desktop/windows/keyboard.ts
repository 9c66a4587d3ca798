import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { spelling, type Combination } from '../keyboard/combination.js';
import { pasteKeysOf, soon, type Keyboard, type Press, type Typed } from '../keyboard/keyboard.js';
import { bind, user, type Handle } from './calls.js';
import {
  allowForeground,
  ANY_PROCESS,
  deliverMessages,
  nameOfKey,
  ownWindow,
  setFocus,
  setForeground,
  showWindow,
  SW_HIDE,
  SW_SHOW,
  WM_CHAR,
  WM_KEYDOWN,
} from './messages.js';
import { destroyWindow, PAUSE } from './system.js';

const registerHotKey = bind(user, 'int RegisterHotKey(HANDLE, int, uint, uint)');
const foreground = bind<Handle>(user, 'HANDLE GetForegroundWindow()');
const className = bind(user, 'int GetClassNameW(HANDLE, void *, int)');
const heldState = bind(user, 'int16 GetAsyncKeyState(int)');
const keyEvent = bind(user, 'void keybd_event(uint8, uint8, uint, HANDLE)');

const FLAGS = { alt: 1, ctrl: 2, shift: 4, super: 8 };
const MOD_NOREPEAT = 0x4000;
const WM_HOTKEY = 0x312;
const CODES: Record<string, number> = {
  shift: 0x10,
  ctrl: 0x11,
  alt: 0x12,
  space: 0x20,
  insert: 0x2d,
  super: 0x5b,
};
const BEFORE_F1 = 0x6f;
const [EXTENDED_KEY, KEY_UP] = [1, 2];
const MAX_TYPED = 1000;

const codeOf = (key: string): number =>
  CODES[key] ?? (key.length === 1 ? key.toUpperCase().charCodeAt(0) : BEFORE_F1 + Number(key.slice(1)));

/** At the hotkey, a window of one pixel takes the focus, and collects the keys until the picker's window has it. */
function listen(hotkey: Combination, onPress: (press: Press) => void, signal: AbortSignal): Promise<void> {
  const catcher = ownWindow(() => undefined);
  const flags = hotkey.modifiers.reduce((sum, modifier) => sum | FLAGS[modifier], MOD_NOREPEAT);
  if (!registerHotKey(catcher, 1, flags, codeOf(hotkey.key))) {
    destroyWindow(catcher);
    return Promise.reject(new PkError('busy', `another program has ${spelling(hotkey)}`));
  }
  const typed: Typed[] = [];
  function finish(next: number): Promise<Typed[]> {
    setForeground(next);
    deliverMessages(catcher, takes);
    showWindow(catcher, SW_HIDE);
    return Promise.resolve(typed.splice(0));
  }
  function takes(type: number, word: number): boolean {
    if (type === WM_HOTKEY) {
      const focus = Number(foreground());
      showWindow(catcher, SW_SHOW);
      setForeground(catcher);
      setFocus(catcher);
      allowForeground(ANY_PROCESS);
      onPress({ focus, handOver: finish, drop: () => finish(focus).then(() => undefined) });
    }
    if (typed.length >= MAX_TYPED) return false;
    const key = type === WM_KEYDOWN ? nameOfKey(word) : undefined;
    if (key) typed.push({ key });
    if (type === WM_CHAR && word >= 0x20) typed.push({ text: String.fromCharCode(word) });
    return false;
  }
  const timer = setInterval(() => deliverMessages(catcher, takes), PAUSE);
  onAbort(signal, () => (clearInterval(timer), destroyWindow(catcher)));
  return Promise.resolve();
}

async function paste(window: number): Promise<boolean> {
  const name = Buffer.alloc(512);
  const { modifiers, key } = pasteKeysOf([name.toString('utf16le', 0, 2 * className(window, name, 256))]);
  setForeground(window);
  // A modifier that the user still holds would make another combination of these keys.
  const isReady = (): boolean =>
    Object.keys(FLAGS).every((modifier) => heldState(codeOf(modifier)) >= 0) &&
    Number(foreground()) === window;
  if (!(await soon(isReady))) return false;
  const keys = [...modifiers, key];
  const send = (each: string, flags: number): unknown =>
    keyEvent(codeOf(each), 0, flags | (each === 'insert' ? EXTENDED_KEY : 0), 0);
  for (const each of keys) send(each, 0);
  for (const each of keys.reverse()) send(each, KEY_UP);
  return true;
}

export const windowsKeyboard: Keyboard = {
  listen,
  paste,
  focus: () => Promise.resolve(Number(foreground())),
};
