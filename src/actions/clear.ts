import { clear } from '../../client/catalogue.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const context = contextOf(invocation);
  await clear(context, callOf(invocation));
  await invocation.reporter.done({ event: 'cleared', channel: context.channel }, 'Cleared.');
}
