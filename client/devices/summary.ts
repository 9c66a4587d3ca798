// From a roster to what a device makes of it: names, keys, and its own record.
import { concat, fromHex, toHex } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import { equal, signingKey } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { splitCapsules } from '../../protocol/devices/hybrid.js';
import { Roster, type Device } from '../../protocol/devices/roster.js';
import { joinEntries, readEntries } from '../../protocol/devices/transfer.js';
import { PkError } from '../../protocol/errors.js';
import {
  openKeys,
  openLabel,
  unwindHistory,
  type KnownKeys,
  type Opener,
} from '../../protocol/sealing/group-keys.js';
import { publicKeyIn, type DeviceRecord } from './device-file.js';

/** The device's own copy, whose signatures were checked when it was taken. */
export async function rosterOf(record: DeviceRecord): Promise<Roster> {
  const roster = new Roster(record.group);
  if (record.roster === '') return roster;
  try {
    const pieces = [fromHex(record.roster)];
    for await (const entry of readEntries(() => Promise.resolve(pieces.pop()))) roster.append(entry, true);
    if (equal(roster.head, record.head)) return roster;
  } catch {
    // As below.
  }
  // The pinned head is enough to take it from the relay again.
  return new Roster(record.group);
}

export function knownKeys(first: Keyring, { epochs }: DeviceRecord): KnownKeys {
  const later = epochs.flatMap(({ encryptSk }, index) =>
    encryptSk ? [[index + 1, fromHex(encryptSk)] as const] : [],
  );
  return new Map([[0, first.encryptSk], ...later]);
}

/** By number. A device cannot take the name of one that is present, nor hide behind a label that does not open. */
function namesOf(roster: Roster, known: KnownKeys): Map<number, string> {
  const names = new Map<number, string>();
  const holders = new Map<string, Device>();
  for (const device of roster.devices.values()) {
    const wanted = openLabel(device, known)?.name.normalize('NFC') ?? '';
    const holder = holders.get(wanted);
    const isFree =
      wanted !== '' &&
      (!holder ||
        holder.removal?.by === holder.number ||
        (holder.removal?.index ?? Infinity) < device.number);
    const name = isFree ? wanted : `${wanted} ${fingerprintOf(device.signKey)}`.trim();
    holders.set(name, device);
    names.set(device.number, name);
  }
  return names;
}

/** None if the file's are damaged: they are only a spare. */
export function capsulesIn({ capsules = '' }: DeviceRecord): Uint8Array[] {
  return /^(?:[\da-f]{2})*$/.test(capsules) ? splitCapsules(fromHex(capsules)) : [];
}

/** `earlier`, brought up to `roster`, which must continue it. `fetchCapsules` gives those of an epoch's change. */
export async function summarise(
  first: Keyring,
  earlier: DeviceRecord,
  roster: Roster,
  fetchCapsules: Opener['capsulesOf'] = () => Promise.resolve([]),
): Promise<DeviceRecord> {
  const own = roster.devices.get(earlier.number);
  const ownKey = earlier.devices.length > 0 ? publicKeyIn(earlier) : signingKey(earlier.signSk).publicKey;
  if (!own || !equal(own.signKey, ownKey))
    throw new PkError('unverified', "the group's roster does not name this device");

  const known = knownKeys(first, earlier);
  let groupSignSk = earlier.epoch === roster.epoch ? earlier.groupSignSk : undefined;
  let capsules = earlier.epoch === roster.epoch ? earlier.capsules : undefined;
  const opener: Opener = {
    signSk: earlier.signSk,
    boxSk: earlier.boxSk,
    firstKey: first.encryptSk,
    async capsulesOf(epoch) {
      const fetched = await fetchCapsules(epoch);
      if (epoch === roster.epoch && fetched.length > 0) capsules = toHex(concat(fetched));
      return fetched;
    },
  };
  // Newest first, since the newest keys usually lead back to all the others.
  for (let epoch = roster.epoch; epoch > 0; epoch--) {
    // The newest are tried again, since a relay may have lacked their capsule for a while.
    if (known.has(epoch) || (epoch <= earlier.epochs.length && epoch < roster.epoch)) continue;
    const keys = await openKeys(roster, epoch, own, opener);
    if (keys) unwindHistory(roster, known.set(epoch, keys.encryptSk));
    if (epoch === roster.epoch) groupSignSk = keys?.signSk;
  }

  const names = namesOf(roster, known);
  const { length, head, epoch } = roster;
  const { removal } = own;
  return {
    ...earlier,
    length,
    head,
    epoch,
    full: own.full,
    removal: removal && {
      by: names.get(removal.by) ?? '',
      time: removal.time,
      hasLeft: removal.by === own.number,
    },
    devices: [...roster.devices.values()].map(({ number, signKey, removal }) => ({
      number,
      name: names.get(number) ?? '',
      key: toHex(signKey),
      until: removal?.epoch,
    })),
    epochs: roster.epochs.slice(1).map(({ signPk }, index) => {
      const encryptSk = known.get(index + 1);
      return { signPk: toHex(signPk), encryptSk: encryptSk && toHex(encryptSk) };
    }),
    groupSignSk,
    capsules,
    roster: toHex(joinEntries(roster.entries)),
  };
}

export const nameIn = ({ devices }: DeviceRecord, number: number): string =>
  devices.find((each) => each.number === number)?.name ?? '';

/** By its label, which is the word of the device that added it. */
export const isRecoveryKey = (device: Device, known: KnownKeys): boolean =>
  device.full && openLabel(device, known)?.recovery === true;
