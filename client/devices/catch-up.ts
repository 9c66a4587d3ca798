// What a device does when its roster and the relay's differ, and what it says when it cannot go on.
import type { Keyring } from '../../crypto/keys.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import type { RosterNotice } from '../../protocol/devices/exchange.js';
import {
  receiveCapsules,
  receiveEntries,
  sendAmendment,
  sendEntries,
} from '../../protocol/devices/transfer.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Session } from '../../protocol/extended/session.js';
import type { Platform } from '../platform.js';
import { needsProof, type DeviceRecord } from './device-file.js';
import { capsulesIn, rosterOf, summarise } from './summary.js';

const AFTER_A_FORK =
  'Nothing was sent. Compare `pk status` on your other devices, and see "A fork" in docs/devices.md';

export const forked = (cause?: unknown): PkError =>
  new PkError('forked', "the group's roster has forked: the relay's is not the one that this device knows", {
    cause,
    advice: AFTER_A_FORK,
  });

export function removed({ removal }: DeviceRecord): PkError {
  const when = new Date(removal?.time ?? 0).toISOString().slice(0, 16).replace('T', ' ');
  if (removal?.hasLeft)
    return new PkError('revoked', `this device left the group at ${when} UTC`, {
      advice: 'To come back, run `pk invite` on a device, and `pk join -force` here',
    });
  return new PkError('revoked', `this device was revoked by ${removal?.by} at ${when} UTC`, {
    advice:
      'To come back, run `pk invite` on a device, and `pk join -force` here. If a thief did that, make a new group, as docs/lost-device.md shows',
  });
}

export function anotherRelay({ relay }: Platform, key: Uint8Array, wasAnotherNamed = false): PkError {
  if (wasAnotherNamed)
    return new PkError('unverified', `the relay has another fingerprint: ${fingerprintOf(key)}`, {
      advice: '',
    });
  return new PkError(
    'unverified',
    `whatever answers at ${relay} has not proved that it is this group's relay, and claims the key ${fingerprintOf(key)}`,
    {
      advice:
        'Nothing was sent. If the relay was set up anew, take the fingerprint from its own log, and run `pk devices -trust FINGERPRINT`',
      reason: 'another-relay',
    },
  );
}

/** Fetches and checks what the relay has beyond `record`. The result is not yet stored. */
export async function catchUp(
  first: Keyring,
  session: Session,
  record: DeviceRecord,
  offer: RosterNotice,
): Promise<DeviceRecord> {
  const roster = await rosterOf(record);
  let keepsCapsules;
  try {
    await session.send({ type: 'roster', from: roster.length });
    keepsCapsules = (await session.receive('relay')).capsules;
    for await (const entry of receiveEntries(session)) roster.append(entry);
  } catch (error) {
    // A relay refuses the roster to a key that is not in it.
    throw hasCode(error, 'forked', 'invalid', 'denied') ? forked(error) : error;
  }
  if (!roster.had(record) || !(roster.had(offer) || roster.devices.get(record.number)?.removal))
    throw forked();
  // The relay refuses a device that was removed any further request.
  if (!keepsCapsules || roster.devices.get(record.number)?.removal) return summarise(first, record, roster);
  return summarise(first, record, roster, async (epoch) => {
    await session.send({ type: 'capsules', epoch });
    return receiveCapsules(session);
  });
}

/**
 * Gives the relay the entries that it has lost, in a plain session. They prove themselves, and hold no secret.
 * Returns false if it gave none, so that the plain session is all that this device gets.
 */
export async function handBack(
  session: Session,
  record: DeviceRecord,
  offer: RosterNotice | undefined,
): Promise<boolean> {
  const roster = await rosterOf(record);
  if (offer && roster.length > 0 && !roster.had(offer)) throw forked();
  if (roster.length === 0 || (!offer && record.epoch === 0 && !(await mayFound(session)))) {
    if (!needsProof(record)) return false;
    throw new PkError('store', 'the relay has lost the roster', {
      advice: 'Run `pk status` on another device, which gives it back',
    });
  }
  await sendAmendment(session, roster.entries.slice(offer?.length ?? 0));
  // If another device was quicker, the next notice shows what came of it.
  await session
    .receive('done')
    .catch((error: unknown) => hasCode(error, 'stale') || Promise.reject(error as Error));
  return true;
}

/** Gives the relay the capsules of the newest change, which it has lost, for the devices that are still behind. */
export async function restock(session: Session, record: DeviceRecord): Promise<void> {
  await session.queue({ type: 'restock' });
  await sendEntries(session, capsulesIn(record));
}

export async function mayFound(session: Session): Promise<boolean> {
  await session.send({ type: 'status' });
  const { allow, limited } = await session.receive('report');
  return allow === 'read-write' && !limited;
}
