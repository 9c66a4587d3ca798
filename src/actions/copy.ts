import { copy } from '../../client/copy.js';
import type { FileContent } from '../../client/node/files/source.js';
import { formatSize } from '../../protocol/units.js';
import { standardInput, type Input } from '../input.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';

async function inputOf({ operands, reporter }: Invocation): Promise<Input | FileContent> {
  if (operands.length === 0 || (operands.length === 1 && operands[0] === '-')) return standardInput(reporter);
  const { contentOfPaths } = await import('../../client/node/files/source.js');
  return contentOfPaths(operands, (message) => reporter.warn(message, true));
}

export async function run(invocation: Invocation): Promise<void> {
  const { reporter, flags } = invocation;
  const context = contextOf(invocation);
  const { content, ...input } = await inputOf(invocation);
  const { ttl, keep, once } = flags;
  const { size } = await copy(context, content, { ...callOf(invocation), ...input, ttl, keep, once });
  await reporter.done({ event: 'copied', channel: context.channel, size }, `Copied ${formatSize(size)}.`);
}
