// The relay's side of what devices add to a session: its offer, their proof, and the roster's requests.
import {
  exchangeKey,
  KEY_SIZE,
  randomBytes,
  verifyingKey,
  type ExchangeKey,
} from '../../crypto/primitives.js';
import { bodyOf } from '../../protocol/devices/entry.js';
import { offerStatement, proofStatement, type RosterNotice } from '../../protocol/devices/exchange.js';
import type { Roster } from '../../protocol/devices/roster.js';
import { receiveCapsules, receiveEntries, sendEntries } from '../../protocol/devices/transfer.js';
import { PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import type { Notice } from '../../protocol/extended/notice.js';
import type { Session } from '../../protocol/extended/session.js';
import type { Handshake } from '../../protocol/piknik/handshake.js';
import type { Serving } from '../peer.js';
import type { RelayKey } from './relay-key.js';

/** What the relay put into its notice, with the secret of its share. */
export interface Offered {
  offer: RosterNotice;
  own: ExchangeKey;
  group: Uint8Array;
}

export async function makeOffer(
  handshake: Handshake,
  roster: Roster,
  relayKey: RelayKey,
  notice: Notice,
): Promise<Offered> {
  const { group, length, head } = roster;
  const key = await relayKey.get();
  const own = exchangeKey(randomBytes(KEY_SIZE));
  const offer = { length, head, share: own.publicKey, relay: key.publicKey };
  return {
    offer: { ...offer, signature: key.sign(offerStatement(handshake, group, offer, notice)) },
    own,
    group,
  };
}

/** Returns the key that the device has proved. Whether the roster names it is another question. */
export async function takeProof(
  session: Session,
  handshake: Handshake,
  { offer, group }: Offered,
  share: Uint8Array,
): Promise<Uint8Array> {
  const { key, signature } = await session.receive('device');
  if (!verifyingKey(key).verify(proofStatement(handshake, group, offer, share), signature))
    throw new PkError('unverified', "the device's proof does not verify");
  return key;
}

export async function sendRoster(
  { session, permissions, rosters, relayKey, visits }: Serving,
  { from }: Message<'roster'>,
): Promise<void> {
  const { roster, device } = permissions;
  await session.queue({
    type: 'relay',
    key: (await relayKey.get()).publicKey,
    durable: rosters.isDurable,
    capsules: true,
  });
  // A device that asks for the newest change of keys does not have it, whatever it has acknowledged before.
  if (roster && device && !device.removal && from < roster.current.since)
    visits.note(permissions.member.groupId, device.number);
  const last = device ? (device.removal?.index ?? Infinity) : 0;
  await sendEntries(session, roster?.entries.slice(from, last + 1) ?? []);
}

export async function amend(
  { session, permissions, rosters, factsOf }: Serving,
  request: Message<'amend'>,
): Promise<void> {
  const capsules = request.capsules ? await receiveCapsules(session) : [];
  const { groupId, allow, channels } = permissions.member;
  async function* checked(): AsyncIterable<Uint8Array> {
    let last = -1;
    for await (const entry of receiveEntries(session)) {
      const { kind, index } = bodyOf(entry);
      if (index <= last) throw new PkError('protocol', 'the entries are out of order');
      last = index;
      if (kind === 'found' && (allow !== 'read-write' || channels))
        throw new PkError('denied', 'a roster is founded under a key with all rights');
      yield entry;
    }
  }
  permissions.isAmending = true;
  try {
    await rosters.amend(groupId, checked(), factsOf(groupId), capsules);
    await session.send({ type: 'done' });
  } finally {
    permissions.isAmending = false;
  }
}

export async function sendCapsules(
  { session, permissions: { roster }, rosters }: Serving,
  { epoch }: Message<'capsules'>,
): Promise<void> {
  const wanted = roster?.epochs[epoch];
  await sendEntries(session, roster && wanted ? await rosters.capsules.of(roster, wanted) : []);
}

/** It has no answer. The device's own request follows, and must not fail because the store is full. */
export async function restock({ session, permissions: { roster }, rosters }: Serving): Promise<void> {
  const capsules = await receiveCapsules(session);
  if (roster && rosters.capsules.areMissing(roster))
    await rosters.capsules.keep(roster, roster.current, capsules).catch(() => undefined);
}

export async function sendVisits({ session, permissions, visits }: Serving): Promise<void> {
  for (const { number } of permissions.roster?.present ?? []) {
    const visit = visits.last(permissions.member.groupId, number);
    if (visit) await session.queue(visit);
  }
  await session.send({ type: 'end' });
}
