// Opens the session that fits this machine and what the relay's notice says: a device's, or a plain one.
import { fromHex } from '../../crypto/bytes.js';
import { equal, exchangeKey, KEY_SIZE, verifyingKey } from '../../crypto/primitives.js';
import {
  acknowledgementClaim,
  deviceSessionKeys,
  offerStatement,
  proofClaim,
} from '../../protocol/devices/exchange.js';
import { PkError } from '../../protocol/errors.js';
import { Session } from '../../protocol/extended/session.js';
import { checkNotRetired, plainSession, type Greeted } from '../connection/shared-keys.js';
import type { Admitted } from '../identity.js';
import type { Platform } from '../platform.js';
import type { Membership } from './membership.js';

/** A device that is up to date needs none of this. */
const seldom = (): Promise<typeof import('./catch-up.js')> => import('./catch-up.js');

export type Trusts = (relayKey: Uint8Array) => boolean;

interface Entering {
  platform: Platform;
  membership: Membership;
  trusts?: Trusts;
}

/** `again` means that the relay has been given the entries that it had lost, and the caller connects anew. */
export async function openSession(
  { platform, membership, trusts }: Entering,
  greeted: Greeted,
): Promise<Admitted | 'again'> {
  const { handshake, notice } = greeted;
  const offer = notice?.roster;
  // Whatever the relay says: another process may know of a change that it hides.
  membership.reload();

  let record = membership.record;
  if (!record) {
    checkNotRetired(greeted);
    return plainSession(greeted);
  }
  if (record.removal) throw (await seldom()).removed(record);
  if (!notice) {
    if (record.epoch === 0) return plainSession(greeted);
    throw new PkError(
      'unsupported',
      `the group's keys have changed, and the relay at ${platform.relay} knows nothing of devices`,
      { advice: 'Upgrade pk on the relay' },
    );
  }
  if (!offer || (offer.length <= record.length && !equal(offer.head, record.head))) {
    const session = new Session(greeted, handshake, 'client');
    return (await (await seldom()).handBack(session, record, offer))
      ? 'again'
      : { handshake, notice, session, epoch: 0 };
  }

  const own = exchangeKey(platform.random(KEY_SIZE));
  const session = new Session(greeted, deviceSessionKeys(handshake, 'client', own, offer.share), 'client');
  const proof = await membership.sign(record, proofClaim(handshake, record.group, offer, own.publicKey));
  await session.queue({ type: 'device', key: membership.publicKey(record), signature: proof });

  const isSigned = verifyingKey(offer.relay).verify(
    offerStatement(handshake, record.group, offer, notice),
    offer.signature,
  );
  if (
    isSigned &&
    trusts?.(offer.relay) &&
    membership.update((record = { ...record, relay: offer.relay })) === 'unsaved'
  )
    throw new PkError('config', `cannot store the relay's key in ${membership.store.name}`, {
      advice: 'Make that writable for this one command',
    });
  const isRelayPinned = isSigned && equal(offer.relay, record.relay);
  const isBehind = offer.length > record.length || record.roster === '';
  const newest = isBehind ? await (await seldom()).catchUp(membership.first, session, record, offer) : record;
  // Nothing that another relay says is kept: a thief could serve a change, or a fork, of its own making.
  if (newest.epoch > 0 && !isRelayPinned)
    throw (await seldom()).anotherRelay(platform, offer.relay, trusts !== undefined);
  const isSaved = !isBehind || membership.update(newest, isRelayPinned || record.roster === '') !== 'unsaved';
  if (newest.removal) throw (await seldom()).removed(newest);

  // A lender refuses to sign for keys that it did not lend, and says why.
  const epoch = membership.lender
    ? newest.epoch
    : newest.epochs.findLastIndex(({ encryptSk }) => encryptSk) + 1;
  const signPk = epoch > 0 ? fromHex(newest.epochs[epoch - 1]?.signPk ?? '') : newest.group;
  await session.queue({
    type: 'acknowledge',
    epoch,
    signature: await membership.sign(newest, acknowledgementClaim(newest.group, epoch, signPk)),
    // The next run starts from the old file, and so is behind again.
    unsaved: (!isSaved && newest.epoch > record.epoch) || undefined,
  });
  return { handshake, notice, session, epoch: membership.record?.epoch ?? newest.epoch, isRelayPinned };
}
