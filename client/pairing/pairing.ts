// Gives a new machine the keys, by a short code.
import { giveKeys, takeKeys, type Gift, type Introduction } from '../../protocol/sealing/pairing.js';
import { sessionFor } from '../connection/connection.js';
import { withLine } from '../connection/dialer.js';
import type { Context } from '../context.js';
import { Welcome, type InviteOptions, type Paired } from '../devices/inviter.js';
import { accept, offer, type Guest, type Invitation } from './invitation.js';

export function invite(
  context: Context,
  onCode: (invitation: Invitation) => Promise<void> | void,
  options: InviteOptions,
): Promise<Paired> {
  return withLine(context, options, async (line) => {
    sessionFor(await line.link(), 'an invitation');
    const welcome = await Welcome.prepare(context, line, options);
    const failures: unknown[] = [];
    await offer(context, line, 'keys', onCode, async (party) => {
      await giveKeys(party, (joiner) => welcome.giftFor(joiner)).catch((cause: unknown) => {
        // Once the code was right, it is no stranger's try.
        if (!welcome.paired) throw cause;
        failures.push(welcome.failure(cause));
      });
    });
    if (failures.length > 0) throw failures[0];
    return welcome.paired ?? { device: '' };
  });
}

/** `keep` stores the keys and proves them, before the inviter is told that it worked. */
export function join(
  guest: Guest & Pick<Context, 'device'>,
  typed: string,
  keep: (gift: Gift) => Promise<void>,
  cancel?: AbortSignal,
  enrol?: Introduction['enrol'],
): Promise<Gift> {
  return accept(guest, typed, 'keys', cancel, (party) => takeKeys(party, guest.device(), keep, enrol));
}
