// What `pk status` says of this machine as a device.
import type { RelayConnection } from '../../client/connection/connection.js';
import { viewOn, type View } from '../../client/devices/amend.js';
import { founderOn } from '../../client/devices/enrol.js';
import { exposureOf } from '../../client/devices/exposure.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { isRecoveryKey, knownKeys, nameIn } from '../../client/devices/summary.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { MAX_ROSTER_LENGTH, type Device } from '../../protocol/devices/roster.js';
import { count } from '../../protocol/units.js';
import { describeRights } from '../setup/rights.js';
import type { Finding } from './finding.js';

async function standing(context: GroupContext, connection: RelayConnection): Promise<Finding> {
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

const dayOf = (time: number): string => new Date(time).toISOString().slice(0, 10);

/** A group may have 256 devices, and a finding is one line. */
function namesOf({ record }: View, devices: Device[]): string {
  const names = devices.slice(0, 5).map(({ number }) => nameIn(record, number));
  return (
    names.join(', ') + (devices.length > names.length ? ` and ${devices.length - names.length} more` : '')
  );
}

function recovery({ identity: { keys } }: GroupContext, view: View): Finding {
  const known = knownKeys(keys, view.record);
  const full = view.roster.present.filter((device) => device.full);
  const sheets = full.filter((device) => isRecoveryKey(device, known));
  // As the sheet itself says it, so that its owner can tell whether it is still the one.
  const described = sheets
    .slice(0, 5)
    .map(
      ({ number, signKey, addedBy, time }) =>
        `${nameIn(view.record, number)} (${fingerprintOf(signKey)}), made by ${nameIn(view.record, addedBy)} on ${dayOf(time)}`,
    );
  if (sheets.length > 0)
    return { result: 'ok', message: `${count(sheets.length, 'recovery key')}: ${described.join('; ')}` };
  if (full.length > 1)
    return {
      result: 'ok',
      message: `${count(full.length, 'full device')}, and no recovery key. \`pk recovery\` makes one`,
    };
  return {
    result: 'warning',
    message:
      full.length === 0
        ? 'no full device and no recovery key, so nothing can revoke or invite'
        : `one full device and no recovery key. If ${namesOf(view, full)} is lost, nothing can revoke it: run \`pk recovery\` there`,
  };
}

function quantum(view: View): Finding {
  const { byX25519, byPreShared, withoutHybridKey, exposedUntil } = exposureOf(view.roster);
  const facts = [
    byX25519.length > 0 && `by X25519 alone to ${namesOf(view, byX25519)}`,
    byPreShared.length > 0 &&
      `by X25519 and the group's first key, without ML-KEM, to ${namesOf(view, byPreShared)}`,
  ].filter((fact) => fact !== false);
  if (facts.length === 0)
    return {
      result: 'ok',
      message:
        view.roster.epoch > 0
          ? `the present keys have never travelled by X25519 alone${exposedUntil === undefined ? '' : `. Earlier keys went without ML-KEM, which concerns clips until ${dayOf(exposedUntil)}`}`
          : 'no enrolment sent the present keys by X25519 alone. A pairing with an older pk that enrolled nobody would have, and leaves no trace',
    };

  const [full, others] = [true, false].map((is) => withoutHybridKey.filter((device) => device.full === is));
  const steps = [
    !view.connection.notice?.capsules && 'upgrade pk on the relay',
    others?.length &&
      `let ${namesOf(view, others)} join again with today's pk under a new name, and revoke the old one`,
    full?.length
      ? `upgrade pk on ${namesOf(view, full)}, and run \`pk rotate\` there${full.length > 1 ? ', on each in turn' : ''}`
      : "run `pk rotate` with today's pk",
  ].filter(Boolean);
  return {
    result: 'warning',
    message: `the present keys have travelled ${facts.join(', and ')}, so a quantum computer may one day open a recording of that. To change that, ${steps.join('; then ')}`,
  };
}

/** The findings for the checks `device`, `recovery` and `quantum`. */
export async function* deviceFindings(
  context: GroupContext,
  connection: RelayConnection,
): AsyncGenerator<Finding> {
  yield await standing(context, connection);
  if (connection.isRelayPinned === undefined) {
    yield { result: 'unknown', message: 'only an enrolled device can have a recovery key, or tell of one' };
    yield { result: 'unknown', message: 'only an enrolled device can tell how the keys have travelled' };
    return;
  }
  const view = await viewOn(context, connection);
  yield recovery(context, view);
  yield quantum(view);
}
