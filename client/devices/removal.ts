// Who goes and who stays when a device is revoked. A thief may have prepared for that.
import { fingerprintOf } from '../../protocol/devices/entry.js';
import type { Device, Roster } from '../../protocol/devices/roster.js';
import { PkError } from '../../protocol/errors.js';
import type { KnownKeys } from '../../protocol/sealing/group-keys.js';
import type { DeviceRecord } from './device-file.js';
import { isRecoveryKey, nameIn } from './summary.js';

const digits = (text: string): string => text.toLowerCase().replace(/[\s-]/g, '');

/** `device`, the one that added it, and so on back to the founder. */
function lineage(roster: Roster, device: Device): Device[] {
  const adder = roster.devices.get(device.addedBy);
  return adder && adder !== device ? [device, ...lineage(roster, adder)] : [device];
}

/** All that have ever had this name or fingerprint, newest first. */
function bearers(roster: Roster, record: DeviceRecord, given: string): Device[] {
  const all = [...roster.devices.values()].reverse();
  // The fingerprint comes first, or a device could be named after another's.
  const exact = all.filter(({ signKey }) => digits(fingerprintOf(signKey)) === digits(given));
  const found =
    exact.length > 0 ? exact : all.filter(({ number }) => nameIn(record, number) === given.normalize('NFC'));
  if (found.length > 0) return found;
  throw new PkError('invalid', `the group has no device named ${given}`, {
    advice: '`pk devices` lists them',
  });
}

/** By number, so that no later entry can give the user's words another meaning. */
export interface Targets {
  /** The first is the device that was meant. */
  revoked: number[];
  spared: number[];
}

export function targetsOf(roster: Roster, record: DeviceRecord, name: string, stay: string[]): Targets {
  const named = bearers(roster, record, name);
  // A thief may pass its name on to a device of its own making, and leave.
  const revoked = named.filter(
    (each) =>
      named[0] &&
      (each === named[0] || (named[0].number !== record.number && lineage(roster, named[0]).includes(each))),
  );
  // A machine that has joined afresh is known by its name and fingerprint until its earlier entry has left.
  const isNamesake = ({ number, signKey }: Device): boolean =>
    number !== record.number &&
    nameIn(record, number) === `${name.normalize('NFC')} ${fingerprintOf(signKey)}`;
  if (revoked[0]?.number !== record.number) revoked.push(...roster.present.filter(isNamesake));
  const spared = stay.map((given) => {
    const [device, earlier] = bearers(roster, record, given);
    if (!device || device.removal || revoked.includes(device))
      throw new PkError('invalid', `${given} cannot stay, since it is gone or is the one to go`);
    // Or it may put a device of its own in the place of one of the owner's.
    if (earlier)
      throw new PkError('invalid', `more than one device has had the name ${given}`, {
        advice: 'Name the one that stays by its fingerprint, as `pk status` shows it on that device',
      });
    return device.number;
  });
  return { revoked: revoked.map(({ number }) => number), spared };
}

/**
 * The revoked device, and all that it added at any remove. `own` and the spared stay, with what they added. So does
 * the recovery key that added `own`, unless it is the one to go, but not what else it added: a thief may have the sheet.
 */
export function leaving(
  roster: Roster,
  { revoked, spared }: Targets,
  own: number,
  known: KnownKeys,
): Device[] {
  const adder = roster.devices.get(roster.devices.get(own)?.addedBy ?? own);
  const sheet = adder && !revoked.includes(adder.number) && isRecoveryKey(adder, known) ? adder : undefined;
  const judged = [...revoked, ...spared, own];
  return roster.present.filter((device) => {
    if (device === sheet) return false;
    const nearest = lineage(roster, device).find(({ number }) => judged.includes(number));
    return nearest !== undefined && nearest.number !== own && revoked.includes(nearest.number);
  });
}
