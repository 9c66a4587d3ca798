// `[Sync] Tray` and `Hotkey`. Neither can stop the agent: what fails is a warning.
import type { Combination } from '../../desktop/keyboard/combination.js';
import { findKeyboard } from '../../desktop/keyboard/detect.js';
import type { Press } from '../../desktop/keyboard/keyboard.js';
import { windowOpener } from '../../desktop/window/launcher.js';
import { describe } from '../../protocol/errors.js';
import { pickArguments } from '../history/window.js';
import { showTray, type Desk } from './tray.js';

async function holdHotkey(
  { running }: Desk,
  hotkey: Combination,
  onPress: (press: Press) => void,
): Promise<void> {
  try {
    const listen = (await findKeyboard())?.listen;
    if (listen) return await listen(hotkey, onPress, running.signal);
    running.warn(
      "Hotkey works only on X11 and Windows. Give `pk pick -window` a shortcut in your desktop's settings",
    );
  } catch (error) {
    running.warn(`there is no hotkey, since ${describe(error)}. Set another [Sync] Hotkey`);
  }
}

export async function joinDesktop(desk: Desk): Promise<void> {
  const { invocation, settings, running } = desk;
  const open = windowOpener([...pickArguments(invocation), '-window'], running.warn);
  await Promise.all([
    settings.hotkey && holdHotkey(desk, settings.hotkey, open),
    settings.tray && showTray(desk, () => open()),
  ]);
}
