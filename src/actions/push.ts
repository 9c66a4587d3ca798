import { push } from '../../client/push.js';
import { count, formatSize } from '../../protocol/units.js';
import { standardInput } from '../input.js';
import { callOf, contentIdOf, contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const context = contextOf(invocation);
  const { content, onProgress } = await standardInput(invocation);
  const { wait, receivers } = flags;
  const result = await push(context, content, {
    ...callOf(invocation),
    onProgress,
    cid: contentIdOf(invocation),
    wait,
    receivers,
  });

  const { size, confirmed, unconfirmed } = result;
  const sentences = [
    `Sent ${formatSize(size)}.`,
    confirmed ? `${count(confirmed, 'puller')} confirmed it.` : '',
    unconfirmed ? `${count(unconfirmed, 'piknik puller')} cannot confirm.` : '',
    confirmed === undefined ? "piknik's relay cannot say whether it arrived." : '',
  ];
  await reporter.done(
    { event: 'pushed', channel: context.channel, ...result },
    sentences.filter(Boolean).join(' '),
  );
}
