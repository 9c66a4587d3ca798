import { pull } from '../../client/pull.js';
import { contentIdOf, contextOf, type Invocation } from '../invocation.js';
import { withOutput, writesToStandardOutput } from '../output/choose.js';

export async function run(invocation: Invocation): Promise<void> {
  const { reporter } = invocation;
  const context = contextOf(invocation);
  const { channel } = context;
  const onWaiting = (): void => reporter.note('Waiting for a push.');
  const size = await withOutput(invocation, (openSink, call) =>
    pull(context, openSink(false), { ...call, cid: contentIdOf(invocation), onWaiting }),
  );
  await reporter.done({ event: 'pulled', channel, size }, undefined, writesToStandardOutput(invocation));
}
