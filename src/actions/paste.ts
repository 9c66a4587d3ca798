import { paste } from '../../client/paste.js';
import { contextOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';

export async function run(invocation: Invocation): Promise<void> {
  const context = contextOf(invocation);
  await withOutput(invocation, (sink, call) => paste(context, sink, call, invocation.action === 'move'));
}
