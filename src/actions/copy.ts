import { copy } from '../../client/copy.js';
import { formatSize } from '../../protocol/units.js';
import { standardInput } from '../input.js';
import { contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const { reporter, signal } = invocation;
  const context = contextOf(invocation);
  const input = standardInput(reporter);
  const { size } = await copy(context, input.content, { signal, onProgress: input.onProgress }, input.size);
  reporter.note(`Copied ${formatSize(size)}.`);
}
