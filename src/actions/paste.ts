import { paste } from '../../client/paste.js';
import { contextOf, type Invocation } from '../invocation.js';
import { withOutput, writesToStandardOutput } from '../output/choose.js';

export async function run(invocation: Invocation): Promise<void> {
  const { action, flags, reporter } = invocation;
  const context = contextOf(invocation);
  const move = action === 'move';
  const info = await withOutput(invocation, (openSink, call) =>
    paste(
      context,
      (_, isLastCopy) => openSink(isLastCopy),
      { ...call, item: flags.item, wait: flags.wait },
      move,
    ),
  );
  // The preview is content, which belongs only where the user sent it.
  const report = { event: move ? 'moved' : 'pasted', ...info, preview: undefined };
  await reporter.done(report, undefined, writesToStandardOutput(invocation));
}
