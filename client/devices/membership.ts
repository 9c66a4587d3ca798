// This machine as a device of its group: its record, if it has one, and the keys of each epoch.
import { fromHex } from '../../crypto/bytes.js';
import { keyId, type Keyring } from '../../crypto/keys.js';
import { equal, signingKey, verifyingKey, type SigningKey } from '../../crypto/primitives.js';
import { decodeRecord, encodeRecord, type DeviceRecord, type DeviceStore } from './device-file.js';

export const MAX_NAME = 64;

export class Membership {
  readonly store: DeviceStore;
  readonly #first: Keyring;
  #record: DeviceRecord | undefined;
  #signer: SigningKey | undefined;
  /** What the store held when it was last read. */
  #read: { text?: string; record?: DeviceRecord } = {};
  readonly #keys = new Map<number, Keyring>();

  /** `first` is the configuration's keys, which are those of epoch 0. */
  constructor(store: DeviceStore, first: Keyring) {
    this.store = store;
    this.#first = first;
    this.#record = this.#stored();
  }

  get record(): DeviceRecord | undefined {
    return this.#record;
  }

  /** In the roster. One that has a fingerprint added is cut to what a link's note and a pairing hold. */
  get name(): string | undefined {
    const record = this.#record;
    return record?.devices.find(({ number }) => number === record.number)?.name.slice(0, MAX_NAME);
  }

  /** This device's own key. */
  signer({ signSk }: DeviceRecord): SigningKey {
    if (!this.#signer || !equal(this.#signer.seed, signSk)) this.#signer = signingKey(signSk);
    return this.#signer;
  }

  /** `undefined` if this device was never given them. */
  keysAt(epoch: number): Keyring | undefined {
    const record = this.#record;
    if (!record || epoch === 0) return this.#first;
    const { signPk, encryptSk } = record.epochs[epoch - 1] ?? {};
    if (signPk && encryptSk && !this.#keys.has(epoch)) {
      const [key, verifier] = [fromHex(encryptSk), verifyingKey(fromHex(signPk))];
      const signer =
        epoch === record.epoch && record.groupSignSk
          ? signingKey(record.groupSignSk, verifier.bytes)
          : undefined;
      const { psk, encryptSk: channelKey } = this.#first;
      this.#keys.set(epoch, { psk, verifier, signer, encryptSk: key, keyId: keyId(key), epoch, channelKey });
    }
    return this.#keys.get(epoch);
  }

  /** Takes up what another process has stored meanwhile: an enrolment, more of the roster, or another pin. */
  reload(): void {
    const [own, earlier, stored] = [this.#record, this.#read.record, this.#stored()];
    if (
      stored &&
      stored !== own &&
      (stored !== earlier || stored.length > (own?.length ?? 0)) &&
      (!own || !equal(own.signSk, stored.signSk) || stored.length >= own.length)
    )
      this.#use(stored);
  }

  /** Returns whether it was stored. If not, as with a read-only home, the device knows it for as long as it runs. */
  update(record: DeviceRecord, mayStore = true): boolean {
    const own = this.#record;
    if (own && equal(own.signSk, record.signSk) && own.length > record.length) return false;
    this.#use(record);
    try {
      const stored = this.#stored();
      if (!mayStore || !stored || !equal(stored.signSk, record.signSk) || stored.length > record.length)
        return false;
      this.store.write(encodeRecord(record));
      return true;
    } catch {
      return false;
    }
  }

  /** Makes this machine the group's first device. It fails unless the record is stored. */
  begin(record: DeviceRecord): void {
    const isOtherGroups = !this.#stored() && this.store.read() !== undefined;
    this.store.write(encodeRecord(record), !isOtherGroups);
    this.#use(record);
  }

  end(): void {
    this.#use(undefined);
    try {
      this.store.remove();
    } catch {
      // What stays in a read-only home learns from the roster that it has left.
    }
  }

  #use(record: DeviceRecord | undefined): void {
    this.#record = record;
    this.#keys.clear();
  }

  /** One that is left from another group's configuration does not count. */
  #stored(): DeviceRecord | undefined {
    const text = this.store.read();
    if (text !== this.#read.text)
      this.#read = { text, record: text === undefined ? undefined : decodeRecord(text, this.store.name) };
    const { record } = this.#read;
    return record && equal(record.group, this.#first.verifier.bytes) ? record : undefined;
  }
}
