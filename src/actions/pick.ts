import type { HistoryEntry } from '../../client/clips/history.js';
import type { ClipInfo } from '../../client/clips/info.js';
import { paste } from '../../client/clips/paste.js';
import type { CallOptions } from '../../client/context.js';
import { isIgnored } from '../../desktop/agent/policy.js';
import { textEntry } from '../../desktop/entries/entry.js';
import { endsWithin } from '../../io/time-limit.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { syncSettings } from '../config/sync.js';
import { Picker } from '../history/picker.js';
import { Clips, type Secrecy } from '../history/picker-clips.js';
import { configOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';
import { Screen } from '../terminal/screen.js';
import { holdsNoClip } from '../terminal/table.js';

/** What `[Sync] Ignore` keeps from the relay is kept off the screen too. So is a text that it cannot judge in time. */
function secrecyOf(config: Config): Secrecy {
  const settings = syncSettings(config);
  if (settings.ignore.length === 0) return {};
  return {
    isSecret(text) {
      let isSecret = true;
      endsWithin(SECOND, () => (isSecret = isIgnored(settings, textEntry(text))));
      return isSecret;
    },
  };
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, signal } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const screen = new Screen('In a script, use `pk history` and `pk paste -item N`');
  await withOutput(invocation, config, async (open, call) => {
    const clips = new Clips(context, secrecyOf(config));
    await clips.list({ ...call, onProgress: undefined });
    if (clips.all.length === 0)
      throw new PkError('empty', `there is nothing to pick. ${holdsNoClip(context.channel)}`);

    const take = ({ id }: HistoryEntry, options: CallOptions): Promise<ClipInfo> =>
      paste(context, open, { ...options, id }, false);
    const entry = await new Picker(screen, {
      context,
      clips,
      query: flags.search ?? '',
      verb: flags.clipboard ? 'copy' : 'paste',
      // A window that was opened for the picker closes with it, and would take a failure's message along.
      take: flags.clipboard && ((chosen, options) => take(chosen, { ...options, onWarning: call.onWarning })),
      signal,
    }).pick();
    if (!flags.clipboard) await take(entry, call);
    return { event: 'picked', ...entry, preview: undefined };
  });
}
