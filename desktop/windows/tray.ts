import { onAbort } from '../../protocol/abort.js';
import { describe } from '../../protocol/errors.js';
import { iconOf } from '../tray/icon.js';
import type { Look, OpenTray } from '../tray/tray.js';
import { DATA, iconData, NIM_ADD, NIM_DELETE, notifyIcon } from './balloon.js';
import { bind, user, type Handle } from './calls.js';
import { popUp } from './menu.js';
import { allowForeground, ANY_PROCESS, deliverMessages, ownWindow } from './messages.js';
import { destroyWindow, PAUSE } from './system.js';

const createIcon = bind<Handle>(user, 'HANDLE CreateIcon(HANDLE, int, int, uint8, uint8, void *, void *)');
const messageNamed = bind(user, 'uint RegisterWindowMessageW(str16)');

const NIM_MODIFY = 1;
const NIF_MESSAGE_ICON_AND_TIP = 7;
const [WM_LBUTTONUP, WM_RBUTTONUP, WM_APP] = [0x202, 0x205, 0x8000];
const SIZE = 32;
const LONGEST_TIP = 127;

export const openTray: OpenTray = (first, events, signal) => {
  let content = first;
  const icons: Partial<Record<Look, Handle>> = {};
  let isMenuOpen = false;
  function onClick(button: number): void {
    allowForeground(ANY_PROCESS);
    if (button === WM_LBUTTONUP) return events.onActivate();
    if (isMenuOpen) return;
    isMenuOpen = true;
    events.onMenu();
    void popUp(() => content.menu)
      .catch((error: unknown) => events.onAbsent(`its menu failed: ${describe(error)}`))
      .finally(() => (isMenuOpen = false));
  }
  const taskbarCreated = messageNamed('TaskbarCreated');
  const window = ownWindow((type, _, long): undefined => {
    if (type === taskbarCreated) setImmediate(tell, NIM_ADD);
    if (type === WM_APP && [WM_LBUTTONUP, WM_RBUTTONUP].includes(Number(long)))
      setImmediate(onClick, Number(long));
  });
  function tell(order: number): boolean {
    const { look, tooltip } = content;
    // Windows has each pixel's bytes the other way round.
    icons[look] ??= createIcon(
      0,
      SIZE,
      SIZE,
      1,
      32,
      Buffer.alloc((SIZE * SIZE) / 8),
      iconOf(look, SIZE).swap32(),
    );
    const data = iconData(window, NIF_MESSAGE_ICON_AND_TIP, icons[look]);
    data.writeUInt32LE(WM_APP, DATA.messageAt);
    data.write(tooltip.slice(0, LONGEST_TIP), DATA.tipAt, 'utf16le');
    return notifyIcon(order, data) !== 0;
  }
  if (!tell(NIM_ADD)) events.onAbsent('there is no taskbar');
  const timer = setInterval(() => deliverMessages(window), PAUSE);
  onAbort(signal, () => (clearInterval(timer), tell(NIM_DELETE), destroyWindow(window)));
  return (next) => {
    const isChanged = next.tooltip !== content.tooltip;
    content = next;
    if (isChanged && !signal.aborted) tell(NIM_MODIFY);
  };
};
