// What `pk status` says of this machine as a device.
import type { RelayConnection } from '../../client/connection/connection.js';
import { viewOn } from '../../client/devices/amend.js';
import { founderOn } from '../../client/devices/enrol.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { nameIn } from '../../client/devices/summary.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { MAX_ROSTER_LENGTH } from '../../protocol/devices/roster.js';
import { count } from '../../protocol/units.js';
import { describeRights } from '../setup/rights.js';

export async function standing(
  context: GroupContext,
  connection: RelayConnection,
): Promise<{ result: 'ok' | 'warning' | 'unknown'; message: string }> {
  if (!connection.notice)
    return { result: 'unknown', message: 'the relay is an older pk, which knows nothing of devices' };
  const offer = connection.notice.roster;
  if (!offer) return { result: 'ok', message: 'the group has no roster. The first `pk invite` founds one' };
  if (connection.isRelayPinned === undefined) {
    const founder = await founderOn(context, connection);
    const message = `not enrolled, so \`pk revoke\` or \`pk rotate\` will cut it off. ${founder ? `${founder} founded the roster. ` : ''}To enrol, run \`pk invite\` on a device and \`pk join\` here, with -force if this file is from \`pk grant\``;
    return { result: 'warning', message };
  }
  const { membership, record, roster } = await viewOn(context, connection);
  const own = roster.devices.get(record.number);
  const rights = own && describeRights({ ...own, only: undefined });
  const message =
    `${membership.name} (${fingerprintOf(membership.signer(record).publicKey)}), ${rights}, one of ${count(roster.present.length, 'device')}. ` +
    `${nameIn(record, 0)} founded the roster, which has ${roster.length} of ${MAX_ROSTER_LENGTH} entries and ${count(roster.epoch, 'change')} of keys`;
  if (!membership.keysAt(record.epoch))
    return {
      result: 'warning',
      message: `${message}. This device was not given the newest keys: run \`pk rotate\``,
    };
  if (connection.isRelayPinned) return { result: 'ok', message };
  return {
    result: 'warning',
    message: `${message}. The relay has a new key, ${fingerprintOf(offer.relay)}: if its log agrees, run \`pk devices -trust\` with that`,
  };
}
