import { list } from '../../client/clips/history.js';
import { senderOf } from '../../client/devices/identity.js';
import { formatSize } from '../../protocol/units.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { formatAge, formatTable } from '../terminal/table.js';

export async function run(invocation: Invocation): Promise<void> {
  const { reporter } = invocation;
  const context = contextOf(invocation);
  const channels = await list(context, callOf(invocation));
  const rows = channels.map(({ channel, clips, keep, newest }) => [
    channel || '(default)',
    `${clips} of ${keep}`,
    formatAge(newest.time),
    formatSize(newest.size),
    senderOf(context, newest),
  ]);
  await reporter.answer(
    channels.map((channel) => ({ event: 'channel', ...channel })),
    await formatTable(['CHANNEL', 'CLIPS', 'AGE', 'SIZE', 'DEVICE'], rows),
  );
  if (channels.length === 0) reporter.note('No channel holds a clip.');
}
