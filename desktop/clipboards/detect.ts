import { PkError } from '../../protocol/errors.js';
import type { Clipboard, Selection } from '../clipboard.js';
import { commandClipboard, type Commands } from './command.js';
import { macosClipboard } from './macos.js';
import { withPrimary } from './selections.js';
import { osc52Clipboard, tmuxClipboard } from './terminal.js';
import { waylandClipboard } from './wayland.js';
import { windowsClipboard } from './windows.js';
import { wslClipboard } from './wsl.js';
import { X11Clipboard } from './x11/clipboard.js';

type Opener = (commands: Commands, selection: Selection) => Clipboard;

export const BACKENDS = {
  x11: (_, selection): Clipboard => new X11Clipboard(selection),
  wayland: (_, selection) => waylandClipboard(selection),
  macos: () => macosClipboard,
  windows: () => (process.platform === 'win32' ? windowsClipboard : wslClipboard),
  tmux: tmuxClipboard,
  osc52: () => osc52Clipboard,
  command: commandClipboard,
} satisfies Record<string, Opener>;

export type Backend = keyof typeof BACKENDS;

export interface ClipboardSettings extends Commands {
  backend?: Backend;
  selections: Selection[];
}

export function detectBackend(
  env: NodeJS.ProcessEnv,
  platform: string,
  isWatched: boolean,
): Backend | undefined {
  const isRemote = Boolean(env.SSH_CONNECTION || env.SSH_TTY);
  if (platform === 'darwin' && !isRemote) return 'macos';
  // WSL has a Wayland display too, but one that no program may watch.
  if (platform === 'win32' || (env.WSL_DISTRO_NAME && !isRemote)) return 'windows';
  // GNOME lets a Wayland program use the clipboard only while it has the focus. Its X11 side has no such rule.
  const prefersX11 = env.DISPLAY && /gnome/i.test(env.XDG_CURRENT_DESKTOP ?? '');
  if (env.WAYLAND_DISPLAY && !prefersX11) return 'wayland';
  if (env.DISPLAY) return 'x11';
  if (env.TMUX) return 'tmux';
  return isRemote && !isWatched ? 'osc52' : undefined;
}

export const noClipboard = (): PkError =>
  new PkError(
    'clipboard',
    'there is no display: neither DISPLAY nor WAYLAND_DISPLAY is set, and this is not tmux. Set one, or name a [Sync] Backend',
  );

/** Only the agent, which watches, uses other selections than the clipboard. */
export function findClipboard(settings: ClipboardSettings, isWatched = false): Clipboard | undefined {
  const { backend: chosen, selections } = settings;
  if (chosen === 'x11' && !process.env.DISPLAY)
    throw new PkError('clipboard', 'there is no display: DISPLAY is not set');
  const backend = chosen ?? detectBackend(process.env, process.platform, isWatched);
  if (!backend) return undefined;
  const open = (selection: Selection): Clipboard => BACKENDS[backend](settings, selection);
  if (!isWatched || !selections.includes('primary') || !['x11', 'wayland'].includes(backend))
    return open('clipboard');
  return withPrimary(open('primary'), selections.includes('clipboard') ? open('clipboard') : undefined);
}
