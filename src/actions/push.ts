import { push } from '../../client/streams/push.js';
import { count } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import { callOf, configOf, contentIdOf, type Invocation } from '../invocation.js';
import { switchOffOptimizer } from '../start/optimizer.js';
import { compressionOf, describeSize, inputOf } from './copy.js';

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const { content, ...input } = await inputOf(invocation, config);
  if (!('file' in input && input.file?.archive)) switchOffOptimizer();
  const { wait, receivers, direct } = flags;
  const result = await push(context, content, {
    ...callOf(invocation),
    ...input,
    cid: contentIdOf(invocation),
    compress: compressionOf(invocation, config, input),
    wait,
    receivers,
    direct,
  });

  const { confirmed, unconfirmed, routes, directBytes } = result;
  const ways = [
    Boolean(routes?.direct) || directBytes ? 'directly' : '',
    routes?.relay && 'through the relay',
  ]
    .filter(Boolean)
    .join(' and ');
  const sentences = [
    `Sent ${describeSize(result)}${ways && `, ${ways}`}.`,
    confirmed ? `${count(confirmed, 'puller')} confirmed it.` : '',
    unconfirmed ? `${count(unconfirmed, 'piknik puller')} cannot confirm.` : '',
    confirmed === undefined ? "piknik's relay cannot say whether it arrived." : '',
  ];
  await reporter.done(
    { event: 'pushed', channel: context.channel, ...result },
    sentences.filter(Boolean).join(' '),
  );
}
