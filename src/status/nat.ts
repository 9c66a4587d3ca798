// What `pk status` says of the NAT that this machine seems to be behind, by the address that the relay sees.
import type { RelayConnection } from '../../client/connection/connection.js';
import type { Context } from '../../client/context.js';
import type { Message } from '../../protocol/extended/messages.js';
import { ok, type Finding } from './finding.js';

export async function natOf(
  context: Context,
  { transport }: RelayConnection,
  { seen }: Message<'report'>,
): Promise<Finding> {
  const unknown = (message: string): Finding => ({ result: 'unknown', message });
  const [lan, local] = [await context.lan?.(), transport.ends?.()?.local];
  if (!lan || !local)
    return ok(
      'it does not matter: the relay is on this machine or behind a proxy, so no direct path is tried',
    );
  if (!seen) return unknown('the relay is an older pk, which does not say what address it sees');
  if (!lan.mayDial(seen.host))
    return unknown(
      'the relay sees only its own reverse proxy, so streams go directly only where one end can reach the other',
    );
  if (seen.host === local.host) return ok(`none on the way to the relay, which sees ${seen.host}`);
  return ok(
    seen.port === local.port
      ? `one that keeps ports, seen as ${seen.host}. With -direct, streams can usually cross it`
      : `one that changes ports, seen as ${seen.host}. With -direct, streams may cross it only to an end that is behind none`,
  );
}
