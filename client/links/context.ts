// A link's clips go through the same copy and paste as any other, in a context that has the link's keys.
import type { Keyring } from '../../crypto/keys.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import type { Dialer } from '../connection/dialer.js';
import type { Context } from '../context.js';

/** All that a link's holder needs: a context without keys. */
export type Surroundings = Omit<Context, 'keys' | 'device' | 'channel'>;

/** It names no device to an outsider, and none of the group's settings applies. */
export function withKeys(surroundings: Surroundings, keys: Keyring): Context {
  return { ...surroundings, keys, membership: undefined, channel: '', keep: undefined, device: () => '' };
}

/** For a device of the link's group, which is admitted as itself. */
export const asMember = (group: Context, keys: Keyring): Context => ({
  ...withKeys(group, keys),
  via: group,
});

/** One exchange about links, with the group's own keys. It is repeated after a cut. */
export function ask<Result>(
  dialer: Dialer,
  exchange: (session: Session, connection: RelayConnection) => Promise<Result>,
): Promise<Result> {
  return dialer
    .retrying((connection) => exchange(sessionFor(connection, 'a link'), connection))
    .catch((cause: unknown) => {
      if (!hasCode(cause, 'unsupported') || !cause.message.startsWith('a message is of a kind')) throw cause;
      throw new PkError('unsupported', 'the relay knows nothing of links', {
        cause,
        advice: 'Upgrade pk on the relay',
      });
    });
}

/** What the relay says of its page. */
export interface Served extends Pick<Message<'linked'>, 'url' | 'page'> {
  /** Whether the relay has proved its own key. Otherwise anyone with the Psk may have said that. */
  isPinned: boolean;
}
