// Opens the session that fits this machine and what the relay's notice says: a device's, or a plain one.
import { fromHex } from '../../crypto/bytes.js';
import { equal, exchangeKey, KEY_SIZE, verifyingKey } from '../../crypto/primitives.js';
import type { Connection } from '../../protocol/connection.js';
import {
  acknowledgementClaim,
  deviceSessionKeys,
  offerStatement,
  proofClaim,
} from '../../protocol/devices/exchange.js';
import { PkError } from '../../protocol/errors.js';
import type { Notice } from '../../protocol/extended/notice.js';
import { Session } from '../../protocol/extended/session.js';
import type { Handshake } from '../../protocol/piknik/handshake.js';
import type { Reader } from '../../protocol/reader.js';
import type { Opened } from '../connection/opened.js';
import type { Context } from '../context.js';

/** A connection whose greetings have been exchanged. */
export interface Greeted {
  connection: Connection;
  reader: Reader;
  handshake: Handshake;
  isPk: boolean;
  notice?: Notice;
}

const rare = (): Promise<typeof import('./catch-up.js')> => import('./catch-up.js');

/** `again` means that the relay has been given what it had lost, and the caller connects anew. */
export async function openSession(context: Context, greeted: Greeted): Promise<Opened | 'again'> {
  const { membership } = context;
  const { handshake, notice } = greeted;
  const offer = notice?.roster;
  const plain = (): Opened => ({
    session: greeted.isPk ? new Session(greeted, handshake, 'client') : undefined,
  });
  // Whatever the relay says: another process may know of a change that it hides.
  membership?.reload();

  let record = membership?.record;
  if (!membership || !record) {
    if (notice?.retired) throw (await rare()).notEnrolled();
    return plain();
  }
  if (record.removal) throw (await rare()).removed(record);
  if (!notice) {
    if (record.epoch === 0) return plain();
    throw new PkError(
      'unsupported',
      `the group's keys have changed, and the relay at ${context.relay} knows nothing of devices`,
      { advice: 'Upgrade pk on the relay' },
    );
  }
  if (!offer || (offer.length <= record.length && !equal(offer.head, record.head)))
    return (await rare()).handBack(new Session(greeted, handshake, 'client'), record, offer);

  const own = exchangeKey(context.random(KEY_SIZE));
  const session = new Session(greeted, deviceSessionKeys(handshake, 'client', own, offer.share), 'client');
  const proof = await membership.sign(record, proofClaim(handshake, record.group, offer, own.publicKey));
  await session.queue({ type: 'device', key: membership.publicKey(record), signature: proof });

  const isSigned = verifyingKey(offer.relay).verify(
    offerStatement(handshake, record.group, offer, notice),
    offer.signature,
  );
  if (
    isSigned &&
    context.trusts?.(offer.relay) &&
    !membership.update((record = { ...record, relay: offer.relay }))
  )
    throw new PkError('config', `cannot store the relay's key in ${membership.store.name}`, {
      advice: 'Make that writable for this one command',
    });
  const isRelayPinned = isSigned && equal(offer.relay, record.relay);
  const isBehind = offer.length > record.length || record.roster === '';
  const newest = isBehind ? await (await rare()).catchUp(context, session, record, offer) : record;
  // Nothing that another relay says is kept: a thief could serve a change, or a fork, of its own making.
  if (newest.epoch > 0 && !isRelayPinned) throw (await rare()).anotherRelay(context, offer.relay);
  const isSaved = !isBehind || membership.update(newest, isRelayPinned || record.roster === '');
  if (newest.removal) throw (await rare()).removed(newest);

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
  return { session, isRelayPinned };
}
