import { pull } from '../../client/pull.js';
import { clientContext } from '../config/client.js';
import { configOf, contentIdOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';

export async function run(invocation: Invocation): Promise<void> {
  const config = configOf(invocation);
  const context = clientContext(config);
  const onWaiting = (): void => invocation.reporter.note('Waiting for a push.');
  await withOutput(invocation, config, async (open, call) => {
    const size = await pull(context, await open(undefined, false), {
      ...call,
      cid: contentIdOf(invocation),
      onWaiting,
    });
    return { event: 'pulled', channel: context.channel, size };
  });
}
