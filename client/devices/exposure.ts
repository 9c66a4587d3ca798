// What the roster shows of how the keys in force have travelled.
import { NO_BYTES } from '../../crypto/bytes.js';
import { bodyOf } from '../../protocol/devices/entry.js';
import { Way } from '../../protocol/devices/hybrid.js';
import type { Device, Roster } from '../../protocol/devices/roster.js';

export interface Exposure {
  /** Those that got the keys by X25519 alone. */
  byX25519: Device[];
  /** Those that got them by X25519 and the group's first key, since the relay kept no capsules. */
  byPreShared: Device[];
  /** The present devices that would get the next keys by X25519 alone too, unless they make that change themselves. */
  withoutHybridKey: Device[];
  /** When the last earlier keys that travelled without ML-KEM were changed. They lead to all before them. */
  exposedUntil?: number;
}

/** By its signer's clock. `undefined` for epoch 0. */
export function timeOfChange({ entries, epochs }: Roster, epoch: number): number | undefined {
  const entry = entries[(epochs[epoch]?.since ?? 0) - 1];
  return entry && bodyOf(entry).time;
}

export function exposureOf(roster: Roster): Exposure {
  const all = [...roster.devices.values()];
  // The first keys are not sealed in the roster. A device that was added with no X-Wing key got them by an older pairing.
  const wayTo = ({ number, hybridKey }: Device): Way | undefined =>
    roster.epoch > 0
      ? roster.current.sealed.get(number)?.way
      : number > 0 && !hybridKey
        ? Way.x25519
        : undefined;
  // An X-Wing key that came with a later change says nothing of the device's pairing, so its own entry is asked.
  const isFirstExposed = all.some(
    ({ number }) => number > 0 && !bodyOf(roster.entries[number] ?? NO_BYTES).hybridKey,
  );
  const lastExposed = roster.epochs
    .slice(0, -1)
    .findLastIndex(({ sealed }, epoch) =>
      epoch === 0 ? isFirstExposed : [...sealed.values()].some(({ way }) => way !== Way.xWing),
    );
  return {
    exposedUntil: lastExposed < 0 ? undefined : timeOfChange(roster, lastExposed + 1),
    byX25519: all.filter((device) => wayTo(device) === Way.x25519),
    byPreShared: all.filter((device) => wayTo(device) === Way.preShared),
    withoutHybridKey: roster.present.filter(({ hybridKey }) => !hybridKey),
  };
}
