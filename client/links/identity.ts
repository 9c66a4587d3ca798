// The identity of a link. Its clips go through the same copy and paste as any other, under the link's keys.
import { toHex } from '../../crypto/bytes.js';
import { hasReason, PkError } from '../../protocol/errors.js';
import type { Session } from '../../protocol/extended/session.js';
import { channelOfLink } from '../../protocol/links/wire.js';
import type { ClipKeys } from '../../protocol/sealing/link-keys.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import type { Dialer } from '../connection/dialer.js';
import type { Context, Surroundings } from '../context.js';
import type { Identity } from '../identity.js';

/**
 * `enter` is a holder's greeting, or that of the group whose link it is. Without `keys`, the context can only ask.
 * It names no machine to an outsider, and none of the group's settings for clips applies.
 */
export function linkContext(
  surroundings: Surroundings,
  id: Uint8Array,
  enter: Identity['enter'],
  keys?: ClipKeys,
): Context {
  const identity: Identity = {
    name: () => '',
    async enter(platform, wire) {
      const admitted = await enter(platform, wire);
      // A link's keys do not change with its group's.
      return admitted === 'again' ? admitted : { ...admitted, epoch: 0 };
    },
    channel: () => ({ name: '', id: channelOfLink(toHex(id)) }),
    epoch: () => 0,
    keysAt: () => keys,
    isAmongStrangers: true,
    oneClip: { nonce: keys?.nonce },
  };
  return { ...surroundings, identity, channel: '', keep: undefined };
}

/** For a machine of the link's group, which is admitted as itself. */
export const asMember = (group: Context, id: Uint8Array, keys: ClipKeys): Context =>
  linkContext(group, id, (platform, wire) => group.identity.enter(platform, wire), keys);

/** One exchange about links, with the group's own keys. It is repeated after a cut. */
export function ask<Result>(
  dialer: Dialer,
  exchange: (session: Session, connection: RelayConnection) => Promise<Result>,
): Promise<Result> {
  return dialer
    .retrying((connection) => exchange(sessionFor(connection, 'a link'), connection))
    .catch((cause: unknown) => {
      if (!hasReason(cause, 'unknown-message')) throw cause;
      throw new PkError('unsupported', 'the relay knows nothing of links', {
        cause,
        advice: 'Upgrade pk on the relay',
      });
    });
}
