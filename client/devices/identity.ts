// The identity of a machine that has a place for a device's own keys. Until it is enrolled, it acts by the shared keys.
import { fromHex } from '../../crypto/bytes.js';
import type { GroupKeys } from '../../crypto/keys.js';
import { verifyingKey } from '../../crypto/primitives.js';
import type { ClipInfo } from '../clips/info.js';
import { shakeHands, sharedIdentity } from '../connection/shared-keys.js';
import type { Context } from '../context.js';
import type { Identity } from '../identity.js';
import type { Membership } from './membership.js';
import { openSession, type Trusts } from './session.js';

/** A machine of a group. `keys` are the configuration's, and `membership` is absent where no device file can be kept. */
export type GroupIdentity = Identity & { keys: GroupKeys; membership?: Membership };
export type GroupContext = Context<GroupIdentity>;

/** `trusts` says whether the user has asked to pin that key of the relay, in place of another. */
export function deviceIdentity(
  membership: Membership,
  ownName: () => string,
  trusts?: Trusts,
): GroupIdentity {
  return {
    ...sharedIdentity(membership.first, () => membership.name ?? ownName()),
    membership,
    epoch: () => membership.record?.epoch ?? 0,
    keysAt: (epoch) => membership.keysAt(epoch),
    enter: async (platform, wire) =>
      openSession({ platform, membership, trusts }, await shakeHands(platform, wire, membership.first.psk)),
    author() {
      const { record } = membership;
      return (
        record && {
          sender: record.number,
          group: record.group,
          sign: (claim) => membership.sign(record, claim),
        }
      );
    },
    attribute({ sender, proof }, epoch) {
      const { record } = membership;
      if (!record) return { canVerify: false, isUnknown: sender !== undefined };
      const device = record.devices.find(
        ({ number, until = Infinity }) => number === sender && epoch <= until,
      );
      const isSigned =
        device && proof && verifyingKey(fromHex(device.key)).verify(proof.statement, proof.signature);
      return {
        signedName: isSigned ? device.name : undefined,
        canVerify: true,
        isUnknown: (sender ?? 0) >= record.length,
      };
    },
    refresh() {
      membership.reload();
      return membership.record !== undefined;
    },
  };
}

/** A clip's sender, for a person. Until the keys change, an unsigned name is ordinary, unless it is a device's. */
export function senderOf(
  { identity }: GroupContext,
  { device, deviceSigned }: Pick<ClipInfo, 'device' | 'deviceSigned'>,
): string {
  const record = identity.membership?.record;
  const isDoubtful =
    deviceSigned === false &&
    record &&
    (record.epoch > 0 || record.devices.some(({ name }) => name === device));
  return isDoubtful ? `${device} (unsigned)` : (device ?? '-');
}
