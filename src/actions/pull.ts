import { pull, type StreamInfo } from '../../client/streams/pull.js';
import { clientContext } from '../config/client.js';
import { configOf, contentIdOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';
import { switchOffOptimizer } from '../start/optimizer.js';

export async function run(invocation: Invocation): Promise<void> {
  const config = configOf(invocation);
  const context = clientContext(config);
  const onWaiting = (): void => invocation.reporter.note('Waiting for a push.');
  const onRoute = (route: StreamInfo['route']): void =>
    invocation.reporter.note(`It comes ${route === 'direct' ? 'directly' : 'through the relay'}.`);
  let stream: StreamInfo = {};
  const onStream = (info: StreamInfo): void => {
    stream = info;
    if (!info.file?.archive) switchOffOptimizer();
    if (info.route) onRoute(info.route);
  };
  await withOutput(invocation, config, async (open, call) => {
    const options = {
      ...call,
      cid: contentIdOf(invocation),
      direct: invocation.flags.direct,
      onWaiting,
      onStream,
      onRoute,
    };
    const size = await pull(context, (info) => open(info, false), options);
    const { name, file, route, directBytes } = stream;
    return { event: 'pulled', channel: context.channel, size, name, file, route, directBytes };
  });
}
