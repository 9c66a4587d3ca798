import { clear, clearOne } from '../../client/clips/clear.js';
import { extrasOf } from '../../client/context.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const { item } = flags;
  const context = contextOf(invocation);
  const report = { event: 'cleared', channel: context.channel };
  if (item === undefined) {
    await clear(context, callOf(invocation));
    // Without their texts they cannot be opened, so this only frees their room.
    await clear(context, { signal: invocation.signal, channel: extrasOf(context.channel) }).catch(
      () => undefined,
    );
    return reporter.done(report, 'Cleared.');
  }
  const id = await clearOne(context, { ...callOf(invocation), item });
  return reporter.done({ ...report, item, id }, `Deleted item ${item}.`);
}
