// This machine as a device of its group: its record, if it has one, and the keys of each epoch.
import { fromHex } from '../../crypto/bytes.js';
import { keyId, type GroupKeys, type Keyring } from '../../crypto/keys.js';
import { equal, signingKey, verifyingKey, type SigningKey } from '../../crypto/primitives.js';
import { statement, type Claim } from '../../protocol/extended/labels.js';
import {
  decodeRecord,
  encodeRecord,
  publicKeyIn,
  putRecord,
  type DeviceRecord,
  type DeviceStore,
} from './device-file.js';

export const MAX_NAME = 64;

/** Signs for a device whose own keys are in another process. */
export type Lender = (claim: Claim) => Promise<Uint8Array>;

export class Membership {
  readonly store: DeviceStore;
  /** Set in the page of `pk ui`. Its record has the group's keys so far, and not the device's own. */
  readonly lender: Lender | undefined;
  /** The configuration's keys, which are those of epoch 0. */
  readonly first: GroupKeys;
  #record: DeviceRecord | undefined;
  #signer: SigningKey | undefined;
  /** What the store held when it was last read. */
  #read: { text?: string; record?: DeviceRecord } = {};
  readonly #keys = new Map<number, Keyring>();

  constructor(store: DeviceStore, first: GroupKeys, lender?: Lender) {
    this.store = store;
    this.lender = lender;
    this.first = first;
    this.#record = this.#stored();
  }

  get record(): DeviceRecord | undefined {
    return this.#record;
  }

  /** This device's name in the roster. A name with a fingerprint added is cut to what a link's note and a pairing hold. */
  get name(): string | undefined {
    const record = this.#record;
    return record?.devices.find(({ number }) => number === record.number)?.name.slice(0, MAX_NAME);
  }

  /** This device's own key. */
  signer({ signSk }: DeviceRecord): SigningKey {
    if (!this.#signer || !equal(this.#signer.seed, signSk)) this.#signer = signingKey(signSk);
    return this.#signer;
  }

  async sign(record: DeviceRecord, claim: Claim): Promise<Uint8Array> {
    return this.lender?.(claim) ?? this.signer(record).sign(statement(...claim));
  }

  publicKey(record: DeviceRecord): Uint8Array {
    return this.lender ? publicKeyIn(record) : this.signer(record).publicKey;
  }

  /** `undefined` if this device was never given them. */
  keysAt(epoch: number): Keyring | undefined {
    const record = this.#record;
    if (!record || epoch === 0) return this.first;
    const { signPk, encryptSk } = record.epochs[epoch - 1] ?? {};
    if (signPk && encryptSk && !this.#keys.has(epoch)) {
      const [key, verifier] = [fromHex(encryptSk), verifyingKey(fromHex(signPk))];
      const signer =
        epoch === record.epoch && record.groupSignSk
          ? signingKey(record.groupSignSk, verifier.bytes)
          : undefined;
      this.#keys.set(epoch, { verifier, signer, encryptSk: key, keyId: keyId(key), epoch });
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

  /**
   * Takes up a newer record of this device. `superseded` means that a still newer one is known already. If it is
   * `unsaved`, as in a read-only home, this process knows it for as long as it runs.
   */
  update(record: DeviceRecord, mayStore = true): 'stored' | 'superseded' | 'unsaved' {
    const own = this.#record;
    if (own && equal(own.signSk, record.signSk) && own.length > record.length) return 'superseded';
    this.#use(record);
    if (!mayStore) return 'unsaved';
    try {
      return this.#exclusively(() => {
        const stored = this.#stored();
        if (!stored || !equal(stored.signSk, record.signSk)) return 'unsaved';
        if (stored.length > record.length) return 'superseded';
        this.store.write(encodeRecord(record));
        return 'stored';
      });
    } catch {
      return 'unsaved';
    }
  }

  /**
   * Makes this machine the group's first device, unless another process has just done so. It fails unless the record
   * is stored. Returns where another group's record was set aside.
   */
  found(record: DeviceRecord): string | undefined {
    return this.#exclusively(() => {
      this.reload();
      if (this.#record) return undefined;
      const aside = putRecord(this.store, record);
      this.#use(record);
      return aside;
    });
  }

  /** This machine is no device from here on. Returns where its record was set aside. */
  end(): string | undefined {
    const own = this.#record;
    this.#use(undefined);
    try {
      return this.#exclusively(() => {
        const stored = this.#stored();
        return own && stored && equal(stored.signSk, own.signSk) ? this.store.setAside() : undefined;
      });
    } catch {
      // What stays in a read-only home learns from the roster that it has left.
      return undefined;
    }
  }

  #exclusively<Result>(change: () => Result): Result {
    return this.store.exclusively ? this.store.exclusively(change) : change();
  }

  #use(record: DeviceRecord | undefined): void {
    this.#record = record;
    this.#keys.clear();
  }

  /** A record that is left from another group's configuration does not count. */
  #stored(): DeviceRecord | undefined {
    const text = this.store.read();
    if (text !== this.#read.text)
      this.#read = { text, record: text === undefined ? undefined : decodeRecord(text, this.store.name) };
    const { record } = this.#read;
    return record && equal(record.group, this.first.verifier.bytes) ? record : undefined;
  }
}
