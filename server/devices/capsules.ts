// The X-Wing ciphertexts of each change of keys, which are too large for the entries themselves.
// The roster's limits bound them. Those of old changes stay, since a later change's maker may have cheated.
import { concat, fromHex, toHex } from '../../crypto/bytes.js';
import { areCapsulesOf, needsCapsule, splitCapsules } from '../../protocol/devices/hybrid.js';
import type { Epoch, Roster } from '../../protocol/devices/roster.js';
import type { Records } from '../store/records.js';

interface CapsulesRecord {
  version: 1;
  /** Of the change in the roster. */
  index: number;
  capsules: string;
}

const prefixOf = ({ group }: Roster): string => `capsules.${toHex(group)}.`;
const keyOf = (roster: Roster, { signPk }: Epoch): string => prefixOf(roster) + toHex(signPk);

export class Capsules {
  readonly #records: Records;
  readonly #indices = new Map<string, number>();

  constructor(records: Records) {
    this.#records = records;
    records.observe((key, value) => {
      if (!key.startsWith('capsules.')) return;
      if (value) this.#indices.set(key, (value as CapsulesRecord).index);
      else this.#indices.delete(key);
    });
  }

  /** Stores `capsules` if they are those that the change to `epoch` commits to. That change may be yet to be stored. */
  async keep(roster: Roster, epoch: Epoch, capsules: Uint8Array[]): Promise<void> {
    const key = keyOf(roster, epoch);
    if (capsules.length === 0 || !areCapsulesOf(epoch.sealed.values(), capsules)) return;
    const record: CapsulesRecord = { version: 1, index: epoch.since - 1, capsules: toHex(concat(capsules)) };
    await this.#records.put(key, record);
  }

  /** Whether the newest change has capsules, and this relay does not. */
  areMissing(roster: Roster): boolean {
    const { current } = roster;
    return !this.#indices.has(keyOf(roster, current)) && [...current.sealed.values()].some(needsCapsule);
  }

  async of(roster: Roster, epoch: Epoch): Promise<Uint8Array[]> {
    const record = (await this.#records.get(keyOf(roster, epoch))) as CapsulesRecord | undefined;
    return record ? splitCapsules(fromHex(record.capsules)) : [];
  }

  /** Deletes those of changes whose place another entry has taken. */
  async prune(roster: Roster): Promise<void> {
    const [prefix, { length }] = [prefixOf(roster), roster];
    const wanted = new Set(roster.epochs.map((epoch) => keyOf(roster, epoch)));
    for (const [key, index] of [...this.#indices])
      if (key.startsWith(prefix) && index < length && !wanted.has(key))
        await this.#records.update(key, () => undefined);
  }
}
