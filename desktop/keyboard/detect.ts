import type { Keyboard } from './keyboard.js';

/** Undefined where pk can neither see nor type into other programs. */
export async function findKeyboard(): Promise<Keyboard | undefined> {
  const { WAYLAND_DISPLAY, SWAYSOCK, DISPLAY } = process.env;
  if (process.platform === 'win32') return (await import('../windows/keyboard.js')).windowsKeyboard;
  if (process.platform === 'darwin') return undefined;
  if (WAYLAND_DISPLAY) return SWAYSOCK ? (await import('./sway.js')).swayKeyboard : undefined;
  return DISPLAY ? (await import('./x11.js')).x11Keyboard : undefined;
}
