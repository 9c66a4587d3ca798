// `pk service sync -install` on a desktop offers the tray icon and the hotkey.
import fs from 'node:fs';
import { isatty } from 'node:tty';
import { isDeepStrictEqual } from 'node:util';
import { replaceFile } from '../../io/replace.js';
import { describe } from '../../protocol/errors.js';
import { encodingOf } from '../config/decode.js';
import { configPath } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { configOf, type Invocation } from '../invocation.js';
import { readLine } from '../terminal/prompt.js';

const HOTKEY = 'ctrl+alt+v';

type Wanted = { tray: boolean; hotkey?: string };

const linesOf = ({ tray, hotkey }: Wanted): string[] => [
  `Tray = ${String(tray)}`,
  ...(hotkey ? [`Hotkey = "${hotkey}"`] : []),
];

/** Adds the keys under `[Sync]`. It fails, and changes nothing, unless the file then reads as before in all else. */
export function saveDesktop(file: string, wanted: Wanted): void {
  // A link into a folder of dotfiles stays a link.
  const target = fs.realpathSync(file);
  const [before, stats] = [fs.readFileSync(target), fs.statSync(target)];
  // In `latin1`, each byte is a character, so comments in any code page come back as they were.
  const units = encodingOf(before) === 'utf-8' ? 'latin1' : 'utf16le';
  const text = before.toString(units);
  const end = text.includes('\r\n') ? '\r\n' : '\n';
  const added = linesOf(wanted)
    .map((line) => end + line)
    .join('');
  const heading = /^[ \t]*\[[ \t]*sync[ \t]*\].*/im;
  const changed = heading.test(text)
    ? text.replace(heading, `$&${added}`)
    : `${text}${end}[Sync]${added}${end}`;
  const [old, after] = [parseConfig(before), Buffer.from(changed, units)];
  if (!isDeepStrictEqual(parseConfig(after), { ...old, sync: { ...old.sync, ...wanted } }))
    throw new Error('its form is unusual');
  fs.accessSync(target, fs.constants.W_OK);
  replaceFile(target, after, { mode: stats.mode & 0o777, owner: stats });
}

/** It asks only in a terminal, and not if the file has either key already. */
export async function offerDesktop(invocation: Invocation): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const { DISPLAY, WAYLAND_DISPLAY } = process.env;
  const isDesktop =
    process.platform === 'win32' || (process.platform !== 'darwin' && Boolean(DISPLAY || WAYLAND_DISPLAY));
  if (!isDesktop || reporter.json || !isatty(0) || !isatty(2)) return;
  const { sync = {} } = configOf(invocation, () => undefined);
  if (sync.tray !== undefined || sync.hotkey !== undefined) return;

  const wanted = WAYLAND_DISPLAY ? { tray: true } : { tray: true, hotkey: HOTKEY };
  const question = `Show a tray icon${WAYLAND_DISPLAY ? '' : ', and open the clipboard history with Ctrl+Alt+V'}? [Y/n] `;
  if (!/^\s*(?:y|yes)?\s*$/i.test(await readLine(question, false, signal))) return;
  const file = configPath(flags.config);
  try {
    saveDesktop(file, wanted);
  } catch (error) {
    return reporter.warn(
      `cannot change ${file}: ${describe(error)}. Add this under [Sync]: ${linesOf(wanted).join(', and ')}`,
      true,
    );
  }
  if (WAYLAND_DISPLAY)
    reporter.note(
      "To open the history with a key, give `pk pick -window` a shortcut in your desktop's settings.",
    );
}
