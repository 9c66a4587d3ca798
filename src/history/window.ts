// `pk pick -window`: the picker in a window, which then pastes into the program that had the focus.
import { isatty } from 'node:tty';
import { findKeyboard } from '../../desktop/keyboard/detect.js';
import { CLOSED, focusAtHotkey, takeKeys, tellAgent } from '../../desktop/window/launcher.js';
import { runInTerminal } from '../../desktop/window/terminal.js';
import { ROWS, type Content, type PickerWindow, type WindowEvents } from '../../desktop/window/view.js';
import { ownCommand } from '../../io/installation.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { clipboardOutput } from '../clipboard/system.js';
import { clientContext } from '../config/client.js';
import { configPath } from '../config/file.js';
import { syncSettings } from '../config/sync.js';
import { configOf, type Invocation } from '../invocation.js';
import { fullPath } from '../paths.js';
import { asPkError } from '../terminal/advice.js';
import { escapeText } from '../terminal/escape.js';
import { formatAge } from '../terminal/table.js';
import { Picker, type View } from './picker.js';
import { PickerActions } from './picker-actions.js';
import { Clips, summaryOf } from './picker-clips.js';

const HELP =
  'Enter: paste · Shift+Enter: plain · Ctrl+S: pin · Ctrl+D: delete · Ctrl+T: read picture · Ctrl+O: send';
/** The search field has all other keys. */
const COMMANDS = /^(?:up|down|pageup|pagedown|escape|(?:shift-)?return|ctrl-[pnsdto])$/;
const ROW_LENGTH = 200;

/** What makes another pk process pick from the same clips as this one. */
export function pickArguments({ flags }: Invocation): string[] {
  const given = (['channel', 'connect', 'search'] as const).flatMap((name) =>
    flags[name] === undefined ? [] : [`-${name}=${flags[name]}`],
  );
  const config = fullPath(configPath(flags.config), '-config');
  return ['pick', `-config=${config}`, ...given, ...(flags.pinned ? ['-pinned'] : [])];
}

function contentOf({ page, selected, tally, footer, isUrgent, senderOf }: View): Content {
  const rows = page.map((clip) => {
    const { entry } = clip;
    const size = entry.preview === undefined && formatSize(entry.size);
    const facts = [
      size,
      ...(entry.pinned ? ['pinned'] : [senderOf(entry).slice(0, 32), formatAge(entry.time)]),
    ];
    return {
      text: escapeText(summaryOf(clip, ROW_LENGTH)),
      facts: escapeText(facts.filter(Boolean).join(' · ')),
      picture: clip.picture ?? undefined,
      isSelected: clip === selected,
    };
  });
  return {
    rows,
    tally,
    footer: rows.length > 0 || isUrgent ? escapeText(footer) : 'No clip matches.',
    isUrgent,
  };
}

/** Joins a window to the model. The window is up before there is one, so what the user does waits for it. */
class Binding implements WindowEvents {
  readonly left = new AbortController();
  window: PickerWindow | undefined;
  #picker: Picker | undefined;
  readonly #waiting: ((picker: Picker) => void)[] = [];
  #isDrawDue = false;

  attach(picker: Picker): void {
    this.#picker = picker;
    for (const act of this.#waiting.splice(0)) act(picker);
    this.redraw();
  }

  readonly redraw = (): void => {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    setImmediate(() => {
      this.#isDrawDue = false;
      if (this.#picker) this.window?.draw(contentOf(this.#picker.view(ROWS)));
    });
  };

  onSearch(query: string): void {
    this.#do((picker) => picker.search(query));
  }

  onKey(name: string): boolean {
    if (!this.#picker?.isAsking && !COMMANDS.test(name)) return false;
    if (name === 'escape' && !this.#picker) this.onLeave();
    else this.#do((picker) => picker.onKey(name));
    return true;
  }

  onClick(row: number): void {
    this.#do((picker) => picker.onClick(row));
  }

  onLeave(): void {
    // A read-once clip that is on its way to the clipboard exists nowhere else.
    if (!this.#picker?.isWorking) this.left.abort(new PkError('aborted', 'nothing was picked'));
  }

  #do(act: (picker: Picker) => void): void {
    if (!this.#picker) return void this.#waiting.push(act);
    act(this.#picker);
    this.redraw();
  }
}

async function choose(invocation: Invocation, binding: Binding, signal: AbortSignal): Picker['outcome'] {
  const config = configOf(invocation);
  const [context, settings] = [clientContext(config), syncSettings(config)];
  const open = clipboardOutput(invocation, config, false);
  const clips = new Clips(context, settings);
  await untilAborted(clips.listAll({ signal }, invocation.flags.pinned), signal);
  const actions = new PickerActions(context, settings);
  const picker = new Picker({
    ...{ context, clips, targets: actions.targets, redraw: binding.redraw },
    query: '',
    help: HELP,
    pictureRows: ROWS,
    take: (entry, form, call) => actions.take(open, entry, form, call),
  });
  binding.attach(picker);
  return untilAborted(picker.outcome, signal).finally(() => picker.close());
}

async function openWindow(events: WindowEvents): Promise<PickerWindow> {
  if (process.platform === 'darwin') throw new Error('pk has none for macOS');
  const toolkit =
    process.platform === 'win32'
      ? import('../../desktop/windows/window.js')
      : import('../../desktop/window/gtk.js');
  return (await toolkit).openWindow(events);
}

async function pickAndPaste(
  invocation: Invocation,
  inTerminal: (invocation: Invocation) => Promise<void>,
): Promise<void> {
  const { flags, reporter } = invocation;
  const focus = focusAtHotkey() ?? (await (await findKeyboard())?.focus().catch(() => 0));
  const binding = new Binding();
  const window = await openWindow(binding).catch((error: unknown) => describe(error).split('\n', 1).join(''));
  if (typeof window === 'string') {
    reporter.warn(`the picker is in a terminal, since there is no window for it: ${window}`, true);
    if (isatty(0)) return inTerminal(invocation);
    return runInTerminal([...ownCommand(), ...pickArguments(invocation), '-clipboard'], window);
  }
  binding.window = window;
  const signal = AbortSignal.any([invocation.signal, binding.left.signal]);
  const typed = await untilAborted(window.shown.then(takeKeys), signal);
  window.start(flags.search ? [{ text: flags.search }, ...typed] : typed);

  const { entry, form } = await choose(invocation, binding, signal)
    .catch(async (error: unknown) => {
      if (signal.aborted || hasCode(error, 'aborted')) throw error;
      // Behind a shortcut, nobody reads standard error.
      window.draw({
        rows: [],
        tally: '',
        footer: escapeText(`pk: ${asPkError(error).message}`),
        isUrgent: true,
      });
      await new Promise((resolve) => onAbort(signal, resolve));
      throw error;
    })
    .finally(() => (tellAgent(CLOSED), window.close()));
  const keyboard = focus && form !== 'recognised' ? await findKeyboard() : undefined;
  const pasting = keyboard?.paste(focus ?? 0).catch((error: unknown) => {
    reporter.warn(`cannot paste: ${describe(error)}`, true);
    tellAgent(`cannot paste: ${describe(error)}`);
  });
  const pasted = (await pasting) === true;
  await reporter.done(
    { event: 'picked', ...entry, preview: undefined, pasted },
    pasted ? 'Pasted.' : 'It is on the clipboard.',
  );
}

export async function pickInWindow(
  invocation: Invocation,
  inTerminal: (invocation: Invocation) => Promise<void>,
): Promise<void> {
  try {
    await pickAndPaste(invocation, inTerminal);
  } catch (error) {
    if (!hasCode(error, 'aborted')) tellAgent(`in the window, ${describe(error)}`);
    throw error;
  }
}
