import { clear, clearOne } from '../../client/clips/clear.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const { item } = flags;
  const context = contextOf(invocation);
  const report = { event: 'cleared', channel: context.channel };
  if (item === undefined) {
    await clear(context, callOf(invocation));
    return reporter.done(report, 'Cleared.');
  }
  const id = await clearOne(context, { ...callOf(invocation), item });
  return reporter.done({ ...report, item, id }, `Deleted item ${item}.`);
}
