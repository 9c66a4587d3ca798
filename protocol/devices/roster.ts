// A group's devices and keys, as its entries leave them. The relay and every device run these same rules.
import { MiB, toHex } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import type { Allow } from '../extended/messages.js';
import { bodyOf, headOf, isSigned, MAX_DEVICES, type Body, type Action } from './entry.js';
import { Way, wayOf, type Sealed } from './hybrid.js';

/** Past either, only removals are taken. */
export const MAX_ROSTER_LENGTH = 1000;
const MAX_ROSTER_BYTES = 2 * MiB;

export interface Device {
  /** The index of the entry that added it. */
  number: number;
  signKey: Uint8Array;
  boxKey: Uint8Array;
  /** Absent for a device that an older pk enrolled, until it has made a change of keys. */
  hybridKey?: Uint8Array;
  label: Uint8Array;
  allow: Allow;
  /** Channel ids. */
  only?: string[];
  /** It may add and remove others. */
  full: boolean;
  addedBy: number;
  time: number;
  /** In force when it was added. */
  epoch: number;
  /** `epoch` is the last whose keys it was given. */
  removal?: { index: number; by: number; time: number; epoch: number };
}

export interface Epoch {
  signPk: Uint8Array;
  /** The roster's length once this epoch had begun. */
  since: number;
  /** These two are absent in epoch 0. */
  commitment?: Uint8Array;
  history?: Uint8Array;
  /** The keys as they were sealed, by device. */
  sealed: Map<number, Sealed>;
}

/** The epoch that a change begins. */
export function epochOf({ signPk, index, commitment, history, stay, ways }: Body & Action<'change'>): Epoch {
  const sealed = new Map(stay.map(({ device, keys }, at) => [device, { way: wayOf(ways?.[at]), keys }]));
  return { signPk, since: index + 1, commitment, history, sealed };
}

const invalid = (why: string): PkError => new PkError('invalid', `an entry of the roster ${why}`);

export class Roster {
  readonly group: Uint8Array;
  readonly entries: Uint8Array[] = [];
  /** All that there ever were, by number. */
  readonly devices = new Map<number, Device>();
  readonly epochs: Epoch[];
  head: Uint8Array = new Uint8Array(32);

  #current: Epoch;
  #bytes = 0;
  readonly #byKey = new Map<string, Device>();

  constructor(group: Uint8Array) {
    this.group = group;
    this.epochs = [(this.#current = { signPk: group, since: 0, sealed: new Map() })];
  }

  get length(): number {
    return this.entries.length;
  }

  get epoch(): number {
    return this.epochs.length - 1;
  }

  get current(): Epoch {
    return this.#current;
  }

  get present(): Device[] {
    return [...this.devices.values()].filter(({ removal }) => !removal);
  }

  /** Those that took themselves off the roster, and so still hold the keys in force. */
  get leavers(): Device[] {
    return [...this.devices.values()].filter(({ removal }) => removal?.epoch === this.epoch);
  }

  deviceWith(signKey: Uint8Array): Device | undefined {
    return this.#byKey.get(toHex(signKey));
  }

  /** Whether it had this head when it was this long. */
  had({ length, head }: { length: number; head: Uint8Array }): boolean {
    const entry = this.entries[length - 1];
    return entry !== undefined && equal(headOf(this.group, entry), head);
  }

  /** Throws `limit` unless there is room for one more device, or with `forKeys` for a change that removes nobody. */
  checkRoom(forKeys = false): void {
    if (this.length >= MAX_ROSTER_LENGTH || this.#bytes >= MAX_ROSTER_BYTES) {
      const limits = `${MAX_ROSTER_LENGTH} entries or 2 MiB`;
      throw new PkError(
        'limit',
        `the roster has reached ${limits}, and takes only removals. More devices need a new group`,
      );
    }
    if (!forKeys && this.present.length >= MAX_DEVICES)
      throw new PkError(
        'limit',
        `the group has ${MAX_DEVICES} devices, which is the limit. Revoke one first`,
      );
  }

  /** Throws unless `entry` may come next: `forked` if it continues some other roster. `isOwn` spares the signatures. */
  check(entry: Uint8Array, isOwn = false): Body {
    const body = bodyOf(entry);
    if (body.index !== this.length || !equal(body.previous, this.head))
      throw new PkError('forked', 'an entry does not continue the roster');
    const signer = body.kind === 'found' ? this.#checkFounding(body) : this.#checkDeed(body);
    const groupKey = body.kind === 'found' ? this.group : body.kind === 'change' ? body.signPk : undefined;
    if (!isOwn && !isSigned(this.group, entry, signer, groupKey))
      throw new PkError('unverified', "the signature of the roster's entry does not verify");
    return body;
  }

  /** `isOwn` is for an entry that was checked before it was stored. */
  append(entry: Uint8Array, isOwn = false): void {
    const body = this.check(entry, isOwn);
    const { index, by, time, hybridKey, capsule } = body;
    const removal = { index, by, time, epoch: this.epoch };
    if (body.kind === 'found' || body.kind === 'add') {
      const { signKey, boxKey, label } = body;
      const {
        allow,
        only,
        full = false,
      } = body.kind === 'add' ? body : ({ allow: 'read-write', only: undefined, full: true } as const);
      const device = {
        number: index,
        signKey,
        boxKey,
        hybridKey,
        label,
        allow,
        only,
        full,
        addedBy: by,
        time,
        epoch: this.epoch,
      };
      this.devices.set(index, device);
      this.#byKey.set(toHex(signKey), device);
      if (body.kind === 'add' && body.keys)
        this.#current.sealed.set(index, { way: capsule ? Way.xWing : Way.x25519, keys: body.keys, capsule });
    } else if (body.kind === 'change') {
      const epoch = epochOf(body);
      const signer = this.devices.get(by);
      if (signer) signer.hybridKey ??= hybridKey;
      for (const device of this.present) if (!epoch.sealed.has(device.number)) device.removal = removal;
      this.epochs.push((this.#current = epoch));
    } else {
      for (const device of this.present) if (device.number === by) device.removal = removal;
    }

    this.entries.push(entry);
    this.head = headOf(this.group, entry);
    this.#bytes += entry.length;
  }

  #checkFounding({ by, signKey }: Body & Action<'found'>): Uint8Array {
    if (this.length > 0 || by !== 0) throw invalid('founds it a second time');
    return signKey;
  }

  /** Returns the key that must have signed it. */
  #checkDeed(body: Body): Uint8Array {
    const signer = this.devices.get(body.by);
    if (!signer || signer.removal) throw invalid('is by no present device');
    if (body.kind !== 'leave' && !signer.full) throw invalid('is by a device that may only remove itself');
    if (body.kind === 'add') {
      if (this.deviceWith(body.signKey)) throw invalid('adds a key for the second time');
      if ((body.allow !== 'read-write' || body.only) && (body.full || this.epoch === 0))
        throw invalid('limits a full device, or one that would have the first keys');
      this.checkRoom();
    } else if (body.kind === 'change') {
      const present = this.present.map(({ number }) => number);
      const stay = body.stay.map(({ device }) => device);
      if (present.filter((number) => stay.includes(number)).join() !== stay.join() || !stay.includes(body.by))
        throw invalid('keeps a device that is not present, or drops its own signer');
      if (this.epochs.some(({ signPk }) => equal(signPk, body.signPk)))
        throw invalid('brings an old key back');
      if (stay.length === present.length && this.leavers.length === 0) this.checkRoom(true);
    }
    return signer.signKey;
  }
}
