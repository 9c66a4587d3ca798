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
import { needsProof, type DeviceRecord } from './device-file.js';
import type { Membership } from './membership.js';

/** A device that is up to date needs none of this. */
const seldom = (): Promise<typeof import('./catch-up.js')> => import('./catch-up.js');

export type Trusts = (relayKey: Uint8Array) => boolean;

interface Entering {
  platform: Platform;
  membership: Membership;
  trusts?: Trusts;
}

async function afterHandingBack(greeted: Greeted, record: DeviceRecord): Promise<Admitted | 'again'> {
  const { handshake, notice } = greeted;
  const session = new Session(greeted, handshake, 'client');
  const hasGiven = await (await seldom()).handBack(session, record, notice?.roster);
  return hasGiven ? 'again' : { handshake, notice, session, epoch: 0 };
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
    if (!needsProof(record)) return plainSession(greeted);
    throw new PkError(
      'unsupported',
      `this machine is an enrolled device, and the relay at ${platform.relay} knows nothing of devices, so it cannot prove that it is this group's`,
      { advice: 'Nothing was sent. Upgrade pk on the relay' },
    );
  }
  if (!offer) return afterHandingBack(greeted, record);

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
  // Nothing that another relay says is kept: a thief could hide a change, serve its own, or feign a fork.
  const refusal = async (): Promise<PkError> =>
    (await seldom()).anotherRelay(platform, offer.relay, trusts !== undefined);
  if (!isRelayPinned && needsProof(record)) throw await refusal();
  if (isRelayPinned && !needsProof(record)) membership.update((record = { ...record, pinned: true }));

  if (offer.length <= record.length && !equal(offer.head, record.head))
    return afterHandingBack(greeted, record);

  const own = exchangeKey(platform.random(KEY_SIZE));
  const session = new Session(greeted, deviceSessionKeys(handshake, 'client', own, offer.share), 'client');
  const proof = await membership.sign(record, proofClaim(handshake, record.group, offer, own.publicKey));
  await session.queue({ type: 'device', key: membership.publicKey(record), signature: proof });

  const lacksKeys = !membership.lender && record.epoch > 0 && !record.epochs.at(-1)?.encryptSk;
  const isBehind = offer.length > record.length || record.roster === '' || lacksKeys;
  const newest = isBehind ? await (await seldom()).catchUp(membership.first, session, record, offer) : record;
  if (!isRelayPinned && needsProof(newest)) throw await refusal();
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
  if (notice.restock && newest.capsules) await (await seldom()).restock(session, newest);
  return { handshake, notice, session, epoch: membership.record?.epoch ?? newest.epoch, isRelayPinned };
}
