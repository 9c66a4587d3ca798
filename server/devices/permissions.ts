// What one session may do: what both its access entry and the group's roster allow.
import { verifyingKey, type VerifyingKey } from '../../crypto/primitives.js';
import { acknowledgementStatement } from '../../protocol/devices/exchange.js';
import type { Device, Roster } from '../../protocol/devices/roster.js';
import { PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL, type Allow, type Message } from '../../protocol/extended/messages.js';
import { checkAllowed, isAboutLinks, type Member, type Operation } from '../admission/access.js';
import type { UploadRequest } from '../store/store.js';
import type { Rosters } from './rosters.js';

const denied = (reason: string): PkError => new PkError('denied', reason);

const RETIRED =
  "the group's keys were changed, and this Psk now admits only enrolled devices. " +
  'Upgrade pk and join by `pk invite`, or get a new file by `pk grant`';

/** For any present device, even one that lacks the newest keys, and for nobody else. */
const ABOUT_DEVICES: Operation[] = ['visits', 'capsules', 'restock'];

export class Permissions {
  readonly member: Member;
  /** The key that a device has proved. */
  deviceKey: Uint8Array | undefined;
  acknowledgement: Message<'acknowledge'> | undefined;
  /** Its own change to the roster must not end it before the answer. */
  isAmending = false;
  /** In force when the session began. It does not outlive that. */
  readonly epoch: number;
  readonly #rosters: Rosters;
  readonly #signPk: Uint8Array | undefined;
  #verifier: VerifyingKey | undefined;

  constructor(member: Member, rosters: Rosters) {
    this.member = member;
    this.#rosters = rosters;
    this.epoch = this.roster?.epoch ?? 0;
    this.#signPk = this.epoch > 0 ? this.roster?.current.signPk : undefined;
  }

  get roster(): Roster | undefined {
    return this.#rosters.known(this.member.groupId);
  }

  get device(): Device | undefined {
    return this.deviceKey && this.roster?.deviceWith(this.deviceKey);
  }

  /** What the session's content must be signed with. */
  get verifier(): VerifyingKey {
    return (this.#verifier ??= this.#signPk ? verifyingKey(this.#signPk) : this.member.group.verifier);
  }

  /** The earliest epoch whose clips it can open. */
  get since(): number {
    return this.deviceKey ? 0 : this.epoch;
  }

  get allow(): Allow {
    const own = this.device?.allow ?? 'read-write';
    return own === 'read-write' ? this.member.allow : own;
  }

  /** What a copy's request to the store says of the keys. */
  get upload(): Pick<UploadRequest, 'keys' | 'guard'> {
    const guard = async (): Promise<void> => {
      await this.#rosters.current(this.member.groupId);
      const ending = this.ending();
      if (ending) throw ending;
    };
    return { keys: this.epoch > 0 ? { epoch: this.epoch, verifier: this.verifier } : undefined, guard };
  }

  /** Why the session cannot go on, now that the roster is as it is. */
  ending(): PkError | undefined {
    const damage = this.#rosters.damage(this.member.groupId);
    if (damage) return damage;
    const hasChanged = (this.roster?.epoch ?? 0) !== this.epoch;
    // A device that connects again learns from the roster itself who removed it.
    if (this.device?.removal)
      return new PkError(hasChanged ? 'stale' : 'revoked', 'this device has been removed from the group');
    if (!hasChanged) return undefined;
    // A plain session may be that of a machine which has been enrolled since, and need only connect again.
    return new PkError('stale', this.deviceKey ? "the group's keys have just changed" : RETIRED);
  }

  acknowledge(message: Message<'acknowledge'>): void {
    const { roster, device } = this;
    const ending = this.#rosters.damage(this.member.groupId) ?? (device?.removal && this.ending());
    if (ending) throw ending;
    const signPk = roster?.epochs[message.epoch]?.signPk;
    if (
      !roster ||
      !device ||
      !signPk ||
      !verifyingKey(device.signKey).verify(
        acknowledgementStatement(roster.group, message.epoch, signPk),
        message.signature,
      )
    )
      throw new PkError('unverified', "the device's acknowledgement does not verify");
    this.acknowledgement = message;
  }

  /** A channel that it uses must be in each of these. */
  get channelLists(): string[][] {
    return [this.member.channels, this.device?.only, this.since > 0 ? [DEFAULT_CHANNEL] : undefined].filter(
      (list) => list !== undefined,
    );
  }

  mayUse(channel: string): boolean {
    return this.channelLists.every((list) => list.includes(channel));
  }

  /** Every operation starts with this. */
  authorize(operation: Operation, channel?: string): void {
    const { member, device } = this;
    // Entries prove themselves, and a device that this relay has lost must be able to bring them back.
    if (operation === 'amend') return;
    const isDamaged = this.#rosters.damage(member.groupId) !== undefined;
    if (operation === 'roster' && device && !isDamaged) return;
    // A device asks for its rights before it brings back the first entry.
    const ending = operation === 'status' && isDamaged && !this.roster ? undefined : this.ending();
    if (ending) throw ending;
    if (this.deviceKey) this.#checkDevice(operation);
    else if (this.#rosters.isRetired(member.psk)) throw denied(RETIRED);
    else if (ABOUT_DEVICES.includes(operation) || (operation === 'invite' && this.epoch > 0))
      throw denied('only an enrolled device may do that in this group');
    checkAllowed(`the key "${member.name}"`, member.allow, operation);
    if (isAboutLinks(operation)) this.#checkLinks();
    if (channel === undefined || this.mayUse(channel)) return;
    throw denied(
      this.since > 0 && channel !== DEFAULT_CHANNEL
        ? 'in a group whose keys have changed, named channels are for enrolled devices'
        : `this ${device?.only ? 'device' : 'key'} is limited to other channels`,
    );
  }

  #checkLinks(): void {
    const { name, links } = this.member;
    if (!links) throw denied(`the relay allows the key "${name}" no links: see Links in its configuration`);
    if (this.channelLists.length > 0)
      throw denied(
        this.since > 0
          ? 'in a group whose keys have changed, links are for enrolled devices'
          : 'links are not for a key or device that is limited to some channels',
      );
  }

  #checkDevice(operation: Operation): void {
    const { device } = this;
    if (!device) throw denied("the group's roster does not name this device");
    if (ABOUT_DEVICES.includes(operation) || operation === 'status') return;
    if (this.acknowledgement?.epoch !== this.epoch) throw denied('this device does not have the newest keys');
    checkAllowed('this device', device.allow, operation);
    if (operation === 'invite' && !device.full) throw denied('a browser or a limited device cannot invite');
  }
}
