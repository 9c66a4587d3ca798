// A notification, by an icon that stays in the tray for as long as it is shown.
import { SECOND } from '../../protocol/units.js';
import { bind, user, type Handle } from './calls.js';
import { koffi } from '../koffi.js';
import { destroyWindow, newWindow } from './system.js';

export const notifyIcon = bind(koffi.load('shell32.dll'), 'int Shell_NotifyIconW(uint, void *)');

const loadIcon = bind<Handle>(user, 'HANDLE LoadIconW(HANDLE, HANDLE)');

export const [NIM_ADD, NIM_DELETE] = [0, 2];
const NIF_ICON_AND_INFO = 0x12;
const IDI_INFORMATION = 32516;
/** NOTIFYICONDATAW, on 64 bits. */
export const DATA = {
  size: 976,
  windowAt: 8,
  flagsAt: 20,
  messageAt: 24,
  iconAt: 32,
  tipAt: 40,
  textAt: 304,
  titleAt: 820,
};
const LONGEST_TEXT = 255;
const SHOWN_TIME = 10 * SECOND;

export function iconData(window: Handle, flags: number, icon: Handle): Buffer {
  const data = Buffer.alloc(DATA.size);
  data.writeUInt32LE(DATA.size);
  data.writeBigInt64LE(BigInt(window), DATA.windowAt);
  data.writeUInt32LE(flags, DATA.flagsAt);
  data.writeBigInt64LE(BigInt(icon), DATA.iconAt);
  return data;
}

/** Returns whether Windows took it. */
export function showBalloon(title: string, text: string): boolean {
  const window = newWindow();
  const data = iconData(window, NIF_ICON_AND_INFO, loadIcon(0, IDI_INFORMATION));
  data.write(text.slice(0, LONGEST_TEXT), DATA.textAt, 'utf16le');
  data.write(title, DATA.titleAt, 'utf16le');
  setTimeout(() => (notifyIcon(NIM_DELETE, data), destroyWindow(window)), SHOWN_TIME).unref();
  return notifyIcon(NIM_ADD, data) !== 0;
}
