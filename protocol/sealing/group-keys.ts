// The parts of a roster that only devices can open: each epoch's keys, the way back to earlier ones, and names.
import * as v from 'valibot';
import { concat, NO_BYTES, readUint, u32 } from '../../crypto/bytes.js';
import { hpkeX25519, type Binding } from '../../crypto/hpke.js';
import { equal, KEY_SIZE, signingKey } from '../../crypto/primitives.js';
import { hpkeXWing, xWingPublicKey } from '../../crypto/x-wing.js';
import { MAX_HISTORY, MAX_ONLY } from '../devices/entry.js';
import { hashOfCapsule, splitKeys, Way, type Sealed } from '../devices/hybrid.js';
import type { Device, Roster } from '../devices/roster.js';
import { flag, text, type Shape } from '../extended/json.js';
import { derive, labelled } from '../extended/labels.js';
import { box, boxJson, unbox, unboxJson, type Random } from './box.js';

export interface EpochKeys {
  encryptSk: Uint8Array;
  /** A device that may only read has none. */
  signSk?: Uint8Array;
}

/** Each epoch's `EncryptSk`, for those that are known. */
export type KnownKeys = Map<number, Uint8Array>;

const LABEL = {
  name: text(64),
  only: v.optional(v.pipe(v.array(text(128)), v.maxLength(MAX_ONLY))),
  recovery: flag,
};
const LABEL_PADDING = 128;
const HISTORY_ITEM = 4 + KEY_SIZE;

export type Label = Shape<typeof LABEL>;

export function commitmentTo(encryptSk: Uint8Array, group: Uint8Array, signPk: Uint8Array): Uint8Array {
  return derive(encryptSk, 'key commitment', group, signPk);
}

function fits({ group, epochs }: Roster, epoch: number, encryptSk: Uint8Array): boolean {
  const { signPk, commitment } = epochs[epoch] ?? {};
  return Boolean(signPk && commitment && equal(commitment, commitmentTo(encryptSk, group, signPk)));
}

/** It comes from the Ed25519 seed, which a quantum computer cannot get from the public key. It can get `boxSk`. */
export const hybridSecretOf = (signSk: Uint8Array): Uint8Array => derive(signSk, 'hybrid key');
export const hybridKeyOf = (signSk: Uint8Array): Uint8Array => xWingPublicKey(hybridSecretOf(signSk));

/** The epoch that keys are sealed for. `firstKey` is the `EncryptSk` of epoch 0. */
export interface Sealing {
  group: Uint8Array;
  signPk: Uint8Array;
  firstKey: Uint8Array;
}

function bindingOf({ group, signPk, firstKey }: Sealing, signKey: Uint8Array, way: Way): Binding {
  const info = labelled('sealed keys', [group, signPk, signKey]);
  return way === Way.preShared ? { info, psk: derive(firstKey, 'sealing psk'), pskId: group } : { info };
}

const wayFor = ({ hybridKey }: Pick<Device, 'hybridKey'>, hasRoomForCapsule: boolean): Way =>
  !hybridKey ? Way.x25519 : hasRoomForCapsule ? Way.xWing : Way.preShared;

/** `keys` is empty for a device whose key cannot be sealed to, which must not be able to block a change. */
export async function sealKeys(
  sealing: Sealing,
  device: Pick<Device, 'signKey' | 'boxKey' | 'hybridKey' | 'allow'>,
  { encryptSk, signSk = NO_BYTES }: EpochKeys,
  hasRoomForCapsule: boolean,
): Promise<Sealed> {
  const { signKey, boxKey, hybridKey = NO_BYTES, allow } = device;
  const way = wayFor(device, hasRoomForCapsule);
  const [hpke, publicKey] = way === Way.xWing ? [hpkeXWing, hybridKey] : [hpkeX25519, boxKey];
  const plaintext = concat([encryptSk, allow === 'read' ? NO_BYTES : signSk]);
  const sent = await hpke.seal(publicKey, bindingOf(sealing, signKey, way), plaintext);
  if (!sent) return { way, keys: NO_BYTES };
  return way === Way.xWing
    ? { way, keys: concat([hashOfCapsule(sent.enc), sent.ciphertext]), capsule: sent.enc }
    : { way, keys: concat([sent.enc, sent.ciphertext]) };
}

/** What a device opens its keys with. `capsulesOf` is asked only if the entry lacks the capsule. */
export interface Opener {
  signSk: Uint8Array;
  boxSk: Uint8Array;
  firstKey: Uint8Array;
  capsulesOf: (epoch: number) => Promise<Uint8Array[]>;
}

/** What `device` was given in `epoch`, as far as it is what the roster commits to. */
export async function openKeys(
  roster: Roster,
  epoch: number,
  device: Device,
  opener: Opener,
): Promise<EpochKeys | undefined> {
  const { signPk, sealed } = roster.epochs[epoch] ?? {};
  const own = sealed?.get(device.number);
  if (!signPk || !own) return undefined;
  const binding = bindingOf(
    { group: roster.group, signPk, firstKey: opener.firstKey },
    device.signKey,
    own.way,
  );
  const [start, ciphertext] = splitKeys(own.keys);
  let keys;
  if (own.way === Way.xWing) {
    const capsules = own.capsule ? [own.capsule] : await opener.capsulesOf(epoch);
    const capsule = capsules.find((each) => equal(hashOfCapsule(each), start));
    keys = capsule && (await hpkeXWing.open(hybridSecretOf(opener.signSk), binding, capsule, ciphertext));
  } else keys = await hpkeX25519.open(opener.boxSk, binding, start, ciphertext);
  const [encryptSk, signSk] = [keys?.subarray(0, KEY_SIZE), keys?.subarray(KEY_SIZE)];
  if (encryptSk?.length !== KEY_SIZE || !fits(roster, epoch, encryptSk)) return undefined;
  return signSk?.length === KEY_SIZE && equal(signingKey(signSk).publicKey, signPk)
    ? { encryptSk, signSk }
    : { encryptSk };
}

/** Adds to `known` all that its keys lead back to. Epoch 0 is not among those: the configuration has it. */
export function unwindHistory(roster: Roster, known: KnownKeys): void {
  for (let epoch = roster.epoch; epoch > 1; epoch--) {
    const [key, history] = [known.get(epoch), roster.epochs[epoch]?.history];
    const items = (key && history && unbox(derive(key, 'history key'), history)) ?? NO_BYTES;
    for (let at = 0; at + HISTORY_ITEM <= items.length; at += HISTORY_ITEM) {
      const [earlier, encryptSk] = [
        readUint(items.subarray(at, at + 4)),
        items.subarray(at + 4, at + HISTORY_ITEM),
      ];
      if (earlier < epoch && fits(roster, earlier, encryptSk)) known.set(earlier, encryptSk);
    }
  }
}

/** Enough of `known`, under the new `encryptSk`, to lead back to all of it, even past an epoch whose maker cheated. */
export function sealHistory(
  roster: Roster,
  known: KnownKeys,
  encryptSk: Uint8Array,
  random: Random,
): Uint8Array {
  const reached: KnownKeys = new Map();
  const items: Uint8Array[] = [];
  for (const [epoch, key] of [...known].sort(([a], [b]) => b - a)) {
    if (reached.has(epoch) || epoch === 0 || items.length === 2 * MAX_HISTORY) continue;
    items.push(u32(epoch), key);
    unwindHistory(roster, reached.set(epoch, key));
  }
  return box(derive(encryptSk, 'history key'), concat(items), random);
}

export function sealLabel(
  encryptSk: Uint8Array,
  signKey: Uint8Array,
  label: Label,
  random: Random,
): Uint8Array {
  return boxJson(derive(encryptSk, 'label key', signKey), label, LABEL_PADDING, random);
}

export function openLabel({ signKey, label, epoch }: Device, known: KnownKeys): Label | undefined {
  const encryptSk = known.get(epoch);
  return encryptSk && unboxJson(derive(encryptSk, 'label key', signKey), label, LABEL);
}
