// Gives a new machine the keys, by a short code.
import { giveKeys, takeKeys, type Enrolment, type SharedKeys } from '../../protocol/sealing/pairing.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { accept, offer, type Invitation, type Stranger } from '../connection/invitation.js';
import type { GroupContext } from './identity.js';
import { Inviter, type InviteOptions, type Paired } from './inviter.js';

export function invite(
  context: GroupContext,
  onCode: (invitation: Invitation) => Promise<void> | void,
  options: InviteOptions,
): Promise<Paired> {
  return withDialer(context, options, async (dialer) => {
    sessionFor(await dialer.connection(), 'an invitation');
    const inviter = await Inviter.prepare(context, dialer, options);
    const failures: unknown[] = [];
    await offer(context, dialer, 'keys', onCode, async (party) => {
      await giveKeys(party, (joiner) => inviter.keysFor(joiner)).catch((cause: unknown) => {
        // Once the code was right, it is no stranger's try.
        if (!inviter.paired) throw cause;
        failures.push(inviter.failure(cause));
      });
    });
    if (failures.length > 0) throw failures[0];
    return inviter.paired ?? { device: '' };
  });
}

/** `keep` stores the keys and proves them, before the inviter is told that it worked. */
export function join(
  guest: Stranger & { name: string },
  typed: string,
  keep: (shared: SharedKeys) => Promise<void>,
  cancel?: AbortSignal,
  enrol?: Enrolment,
): Promise<SharedKeys> {
  return accept(guest, typed, 'keys', cancel, (party) => takeKeys(party, guest.name, keep, enrol));
}
