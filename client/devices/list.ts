// The group's devices, as `pk devices` shows them.
import { verifyingKey } from '../../crypto/primitives.js';
import { fingerprintOf, MAX_DEVICES } from '../../protocol/devices/entry.js';
import { acknowledgementStatement } from '../../protocol/devices/exchange.js';
import type { Roster } from '../../protocol/devices/roster.js';
import { PkError } from '../../protocol/errors.js';
import type { Allow } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { openLabel } from '../../protocol/sealing/group-keys.js';
import { LAST_TIME } from '../../protocol/units.js';
import { withDialer } from '../connection/dialer.js';
import { receiveAll } from '../connection/report.js';
import type { CallOptions } from '../context.js';
import { viewOn } from './amend.js';
import { anotherRelay } from './catch-up.js';
import { deviceIdentity, type GroupContext } from './identity.js';
import type { Trusts } from './session.js';
import { isRecoveryKey, knownKeys, nameIn } from './summary.js';

export interface DeviceInfo {
  name: string;
  fingerprint: string;
  /** It is this machine. */
  self: boolean;
  allow: Allow;
  /** The only channels that it may use. */
  only?: string[];
  /** It may invite and revoke. */
  full: boolean;
  /** It is a recovery key. It is never online, so `hasNewestKeys` is usually false. */
  recovery?: true;
  /** Absent for the founder. */
  addedBy?: string;
  /** Unix milliseconds, by the clock of the device that added it. */
  added: number;
  /** The relay's word. Absent if it has never connected, as after a join that broke off. */
  lastSeen?: number;
  /** By the device's own signature, which a relay cannot make up. */
  hasNewestKeys: boolean;
  /** It took itself off the roster, and keeps the keys until they are changed. */
  left?: true;
}

export interface DevicesOptions extends CallOptions {
  /** The fingerprint of a relay that was set up anew, which this device is to pin from now on. */
  trust?: string;
}

/** The relay's note of each device's last visit, by number. `epoch` is set only if the device has signed for it. */
export async function visitsOf(
  roster: Roster,
  session: Session,
): Promise<Map<number, { time: number; epoch?: number }>> {
  await session.send({ type: 'visits' });
  const visits = await receiveAll(session, 'visit', MAX_DEVICES);
  return new Map(
    visits.map(({ device, time, epoch, signature }) => {
      const [key, signPk] = [roster.devices.get(device)?.signKey, roster.epochs[epoch]?.signPk];
      const isSigned =
        key &&
        signPk &&
        verifyingKey(key).verify(acknowledgementStatement(roster.group, epoch, signPk), signature);
      return [device, { time, epoch: isSigned ? epoch : undefined }];
    }),
  );
}

export const trusting =
  (fingerprint: string): Trusts =>
  (key) =>
    fingerprintOf(key).replaceAll('-', '') === fingerprint.toLowerCase().replace(/[\s-]/g, '');

export function devices(given: GroupContext, options: DevicesOptions): Promise<DeviceInfo[]> {
  const { trust } = options;
  const trusts = trusting(trust ?? '');
  const { membership } = given.identity;
  const context =
    trust !== undefined && membership
      ? { ...given, identity: deviceIdentity(membership, () => given.identity.name(), trusts) }
      : given;
  return withDialer(context, options, (dialer) =>
    dialer.retrying(async (connection) => {
      const { roster, record, session } = await viewOn(context, connection);
      if (!connection.isRelayPinned)
        options.onWarning?.(
          anotherRelay(context, connection.notice?.roster?.relay ?? record.relay, trust !== undefined),
        );
      if (trust !== undefined && !trusts(record.relay))
        throw new PkError('unverified', 'the relay has another fingerprint', { advice: '' });
      const visits = await visitsOf(roster, session);
      const known = knownKeys(context.identity.keys, record);
      return [...roster.present, ...roster.leavers].map((device) => {
        const { number, signKey, allow, only, full, addedBy, time, removal } = device;
        const visit = visits.get(number);
        const recovery = isRecoveryKey(device, known) || undefined;
        return {
          name: nameIn(record, number),
          fingerprint: fingerprintOf(signKey),
          self: number === record.number,
          allow,
          only: only && (openLabel(device, known)?.only ?? only),
          full,
          recovery,
          addedBy: addedBy === number ? undefined : nameIn(record, addedBy),
          added: time,
          lastSeen: visit && Math.min(visit.time, LAST_TIME),
          hasNewestKeys: roster.epoch === 0 || removal !== undefined || visit?.epoch === roster.epoch,
          left: removal && true,
        };
      });
    }),
  );
}
