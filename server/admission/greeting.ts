// From a client's hello to its first request: whose Psk it has, what it is told, and which protocol it speaks.
import { PkError } from '../../protocol/errors.js';
import { asksForNotice, markOf, type RelayMark } from '../../protocol/extended/mark.js';
import { refusalOf } from '../../protocol/extended/messages.js';
import { sealNotice } from '../../protocol/extended/notice.js';
import { DEVICE_OPCODE, EXTENDED_OPCODE } from '../../protocol/extended/session.js';
import {
  encodeGreeting,
  readGreeting,
  welcome,
  type Greeting,
  type Handshake,
} from '../../protocol/piknik/handshake.js';
import { makeOffer, type Offered } from '../devices/exchanges.js';
import { Permissions } from '../devices/permissions.js';
import type { Exchange, Peer, Shared } from '../peer.js';
import { openSession } from '../protocols/extended.js';
import { readPiknikRequest } from '../protocols/piknik.js';
import type { AccessEntry, Directory } from './access.js';

export interface Greeter {
  directory: Directory;
  shared: Shared;
  /** Makes the handshake's `r2`. */
  challenge: (psk: Uint8Array, hello: Greeting, mark: RelayMark) => Uint8Array;
}

/** `version` is the byte that has been read. A hello can be replayed: only the request, which answers our challenge, proves the Psk. */
export async function greet(
  peer: Peer,
  version: number,
  greeter: Greeter,
): Promise<{ exchange: Exchange; permissions: Permissions }> {
  const received = await readGreeting(peer.reader, version);
  const entry = greeter.directory.identify(received);
  if (!entry) throw new PkError('handshake', "the client's Psk is not this relay's");
  const { psk } = entry;
  const answer = welcome(
    psk,
    received,
    greeter.challenge(psk, received, asksForNotice(psk, received) ? 'notice mark' : 'mark'),
  );
  const handshake = { psk, version, h1: answer.mac };

  const permissions = standingOf(peer, entry, greeter);
  permissions.catch(() => undefined);
  let offered: Offered | undefined;
  if (markOf(psk, received, answer.challenge) === 'notice mark') {
    const notice = await noticeFor(handshake, permissions, greeter.shared);
    offered = notice.offered;
    await peer.connection.write([encodeGreeting(answer), notice.sealed]);
  } else {
    await peer.connection.write([encodeGreeting(answer)]);
  }

  const opcode = await peer.reader.uint(1);
  const { exchange, deviceKey } =
    opcode === EXTENDED_OPCODE || (opcode === DEVICE_OPCODE && offered)
      ? await openSession(peer, handshake, opcode === DEVICE_OPCODE ? offered : undefined)
      : { exchange: await readPiknikRequest(peer, handshake, opcode), deviceKey: undefined };
  return { exchange, permissions: Object.assign(await permissions, { deviceKey }) };
}

async function standingOf(
  peer: Peer,
  entry: AccessEntry,
  { directory, shared: { rosters } }: Greeter,
): Promise<Permissions> {
  await rosters.ready();
  const member = (peer.member = await directory.memberOf(entry));
  await rosters.current(member.groupId);
  return new Permissions(member, rosters);
}

/** If the store fails, the notice is a refusal that says so. */
async function noticeFor(
  handshake: Handshake,
  permissions: Promise<Permissions>,
  { rosters, relayKey, now }: Shared,
): Promise<{ sealed: Uint8Array; offered?: Offered }> {
  try {
    const { roster } = await permissions;
    const notice = {
      type: 'notice',
      time: now(),
      capsules: true,
      restock: roster && rosters.capsules.areMissing(roster) ? true : undefined,
      retired: rosters.isRetired(handshake.psk) || undefined,
    } as const;
    const offered = roster && (await makeOffer(handshake, roster, relayKey, notice));
    return { sealed: sealNotice(handshake, { ...notice, roster: offered?.offer }), offered };
  } catch (error) {
    const refusal = refusalOf(error);
    if (!refusal) throw error;
    return { sealed: sealNotice(handshake, refusal) };
  }
}
