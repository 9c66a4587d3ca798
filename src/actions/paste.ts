import { paste } from '../../client/clips/paste.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import { configOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';

export async function run(invocation: Invocation): Promise<void> {
  const { action, flags, reporter } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const move = action === 'move';
  const onResume = (bytes: number): void =>
    reporter.note(`Going on from ${formatSize(bytes)}, which an earlier paste had saved.`);
  await withOutput(invocation, config, async (open, call) => {
    const info = await paste(
      context,
      open,
      { ...call, item: flags.item, pinned: flags.pinned, wait: flags.wait, onResume },
      move,
    );
    // The preview is content, which belongs only where the user sent it.
    return { event: move ? 'moved' : 'pasted', ...info, preview: undefined };
  });
}
