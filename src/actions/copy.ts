import { copy } from '../../client/copy.js';
import { formatSize } from '../../protocol/units.js';
import { standardInput } from '../input.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const { reporter, flags } = invocation;
  const context = contextOf(invocation);
  const { content, ...input } = standardInput(reporter);
  const { ttl, keep, once } = flags;
  const { size } = await copy(context, content, { ...callOf(invocation), ...input, ttl, keep, once });
  await reporter.done({ event: 'copied', channel: context.channel, size }, `Copied ${formatSize(size)}.`);
}
