// Windows of pk's own class, and their messages.
import { PkError } from '../../protocol/errors.js';
import { keyName } from '../window/view.js';
import { koffi } from '../koffi.js';
import { bind, kernel, user, type Handle } from './calls.js';
import { createWindow, peekMessage } from './system.js';

const registerClass = bind(user, 'uint16 RegisterClassW(void *)');
const loadCursor = bind<Handle>(user, 'HANDLE LoadCursorW(HANDLE, HANDLE)');
const moduleHandle = bind<Handle>(kernel, 'HANDLE GetModuleHandleW(HANDLE)');
const byDefault = bind<Handle>(user, 'HANDLE DefWindowProcW(HANDLE, uint, HANDLE, HANDLE)');
const translate = bind(user, 'int TranslateMessage(void *)');
const dispatch = bind(user, 'int DispatchMessageW(void *)');
const keyState = bind(user, 'int16 GetKeyState(int)');
export const showWindow = bind(user, 'int ShowWindow(HANDLE, int)');
export const setForeground = bind(user, 'int SetForegroundWindow(HANDLE)');
export const setFocus = bind(user, 'int SetFocus(HANDLE)');
export const allowForeground = bind(user, 'int AllowSetForegroundWindow(int)');

export const [WM_KEYDOWN, WM_CHAR] = [0x100, 0x102];
export const [SW_HIDE, SW_SHOW] = [0, 5];
export const ANY_PROCESS = -1;
const [WS_POPUP, WS_EX_TOOLWINDOW] = [0x80000000, 0x80];
const [VK_SHIFT, VK_CONTROL, VK_ALT] = [0x10, 0x11, 0x12];
const IDC_ARROW = 32512;
const PM_REMOVE = 1;
/** WNDCLASSW and MSG, on 64 bits. */
const CLASS = { size: 72, procedureAt: 8, instanceAt: 24, cursorAt: 40, nameAt: 64 };
const MESSAGE = { size: 48, typeAt: 8, wordAt: 16 };
const PROCEDURE = koffi.pointer(koffi.proto('intptr_t', ['intptr_t', 'uint', 'intptr_t', 'intptr_t']));

const KEYS = new Map(
  Object.entries({ backspace: 8, return: 13, escape: 27, pageup: 33, pagedown: 34, up: 38, down: 40 }).map(
    ([name, code]) => [code, name],
  ),
);

/** Returning nothing leaves the message to Windows. Hazard: it runs inside whichever call of Win32 is under way. */
export type Procedure = (type: number, word: Handle, long: Handle) => Handle | undefined;

export interface Frame {
  title: string;
  style: number;
  place: [x: number, y: number, width: number, height: number];
}

let classes = 0;

/** Without a frame it has one pixel, and no button in the taskbar. Unlike a message-only window, it hears broadcasts. */
export function ownWindow(procedure: Procedure, frame?: Frame): Handle {
  const name = `pk-${classes++}`;
  const nameInMemory: unknown = koffi.alloc('uint16', name.length + 1);
  koffi.encode(nameInMemory, 'uint16', [...Buffer.from(`${name}\0`)], name.length + 1);
  const callback: unknown = koffi.register(
    (window: Handle, type: number, word: Handle, long: Handle) =>
      procedure(type, word, long) ?? byDefault(window, type, word, long),
    PROCEDURE,
  );
  const instance = moduleHandle(0);
  const description = Buffer.alloc(CLASS.size);
  description.writeBigUInt64LE(koffi.address(callback), CLASS.procedureAt);
  description.writeBigInt64LE(BigInt(instance), CLASS.instanceAt);
  description.writeBigInt64LE(BigInt(loadCursor(0, IDC_ARROW)), CLASS.cursorAt);
  description.writeBigUInt64LE(koffi.address(nameInMemory), CLASS.nameAt);
  const { title = '', style = WS_POPUP, place = [0, 0, 1, 1] } = frame ?? {};
  const window =
    registerClass(description) &&
    createWindow(frame ? 0 : WS_EX_TOOLWINDOW, name, title, style, ...place, 0, 0, instance, 0);
  if (!window) throw new PkError('clipboard', 'Windows refused to make a window');
  return window;
}

/** The name of the key of a WM_KEYDOWN that has just been fetched. A modifier has none. */
export function nameOfKey(code: number): string | undefined {
  if ([VK_SHIFT, VK_CONTROL, VK_ALT].includes(code)) return undefined;
  const isDown = (key: number): boolean => keyState(key) < 0;
  const letter = code >= 0x41 && code <= 0x5a ? String.fromCharCode(code).toLowerCase() : 'other';
  // AltGr is Ctrl and Alt together, and types a character.
  return keyName(KEYS.get(code) ?? letter, isDown(VK_CONTROL) && !isDown(VK_ALT), isDown(VK_SHIFT));
}

/** Delivers the waiting messages of `window`, or with 0 of all. `takes` may keep one for itself. */
export function deliverMessages(window: Handle, takes?: (type: number, word: number) => boolean): void {
  const message = Buffer.alloc(MESSAGE.size);
  while (peekMessage(message, window, 0, 0, PM_REMOVE)) {
    if (takes?.(message.readUInt32LE(MESSAGE.typeAt), message.readUInt32LE(MESSAGE.wordAt))) continue;
    translate(message);
    dispatch(message);
  }
}
