import { PkError } from '../../protocol/errors.js';
import { clientContext } from '../config/client.js';
import { syncSettings } from '../config/sync.js';
import { Picker } from '../history/picker.js';
import { PickerActions } from '../history/picker-actions.js';
import { Clips } from '../history/picker-clips.js';
import { configOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';
import { Screen } from '../terminal/screen.js';

async function pickInTerminal(invocation: Invocation): Promise<void> {
  const { flags, signal } = invocation;
  const config = configOf(invocation);
  const [context, settings] = [clientContext(config), syncSettings(config)];
  const screen = new Screen('In a script, use `pk history` and `pk paste -item N`');
  // Its tables of widths are slow to load, and the window needs none.
  const { frameOf, listRows } = await import('../history/picker-view.js');
  await withOutput(invocation, config, async (open, call) => {
    const clips = new Clips(context, settings);
    await clips.listAll({ ...call, onProgress: undefined }, flags.pinned);
    const actions = new PickerActions(context, settings);
    const picker = new Picker({
      ...{ context, clips, targets: actions.targets },
      query: flags.search ?? '',
      help: `Enter ${flags.clipboard ? 'copy' : 'paste'}   Up/Down move   Ctrl-S pin   Ctrl-D delete   Esc quit`,
      // A window that was opened for the picker closes with it, and would take a failure's message along.
      take:
        flags.clipboard &&
        ((entry, form, options) =>
          actions.take(open, entry, form, { ...options, onWarning: call.onWarning })),
      redraw: () => screen.redraw(),
    });
    const { entry, form } = await screen
      .run(
        {
          frame: (size) => frameOf(picker.view(listRows(size.rows)), size),
          onText: (text) => picker.onText(text),
          onKey: (name) => picker.onKey(name),
        },
        picker.outcome,
        signal,
      )
      .finally(() => picker.close());
    if (!flags.clipboard) await actions.take(open, entry, form, call);
    return { event: 'picked', ...entry, preview: undefined };
  });
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags } = invocation;
  if (!flags.window) return pickInTerminal(invocation);
  if (flags.o !== undefined) throw new PkError('usage', 'give either -o or -window');
  const { pickInWindow } = await import('../history/window.js');
  return pickInWindow({ ...invocation, flags: { ...flags, clipboard: true } }, pickInTerminal);
}
