import { push } from '../../client/push.js';
import { formatSize } from '../../protocol/units.js';
import { standardInput } from '../input.js';
import { contentIdOf, contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const { reporter, signal } = invocation;
  const context = contextOf(invocation);
  const { content, onProgress } = standardInput(reporter);
  const { size } = await push(context, content, { cid: contentIdOf(invocation), signal, onProgress });
  reporter.note(`Sent ${formatSize(size)}.`);
}
