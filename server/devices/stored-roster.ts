// One group's roster in the relay's records: the entries that verify, and what shows that there should be more.
import { fromHex, toHex } from '../../crypto/bytes.js';
import { equal, SIGNATURE_SIZE } from '../../crypto/primitives.js';
import { bodyOf, headOf } from '../../protocol/devices/entry.js';
import { Roster } from '../../protocol/devices/roster.js';
import type { Records } from '../store/records.js';

/** An entry and the Psks that it retired are one record, so that neither is ever stored without the other. */
export interface EntryRecord {
  entry: string;
  retired?: string[];
}

/** Written after each entry. Without it, a roster that has lost its last entry would look whole. */
export interface EndRecord {
  version: 1;
  length: number;
  head: string;
  /** All that the entries have retired. */
  retired: string[];
}

export class StoredRoster {
  /** The entries before the first that is missing or damaged. */
  roster: Roster;
  /** The furthest that this relay has seen. It is remembered even if the store loses it. */
  end: EndRecord | undefined;
  readonly #group: string;
  readonly #records: Records;
  /** The indices that have a record, whether that is sound or not. */
  readonly #indices = new Set<number>();

  constructor(group: string, records: Records) {
    this.#group = group;
    this.#records = records;
    this.roster = new Roster(fromHex(group));
  }

  keyOf(index: number | 'end'): string {
    return `roster.${this.#group}.${index}`;
  }

  /** How many entries the records say that there are. */
  get claimedLength(): number {
    return Math.max(this.end?.length ?? 0, Math.max(-1, ...this.#indices) + 1);
  }

  /** The record `name`, which is an index or `end`, has changed. */
  notice(name: string): void {
    if (name === 'end') {
      const end = this.#records.peek(this.keyOf('end')) as EndRecord | undefined;
      if (end && end.length >= (this.end?.length ?? 0)) this.end = end;
      return;
    }
    const index = Number(name);
    const [held, stored] = [this.roster.entries[index], this.#entryAt(index)];
    if (stored ?? this.#records.remains(this.keyOf(index)) !== undefined) this.#indices.add(index);
    else this.#indices.delete(index);
    if (held && !(stored && equal(held, stored))) this.roster = this.copy(index);
    try {
      for (let next; (next = this.#entryAt(this.roster.length));) {
        if (bodyOf(next).kind === 'change' && !this.#recordAt(this.roster.length)?.retired) break;
        this.roster.append(next);
      }
    } catch {
      // The roster ends before an entry that does not verify, and so falls short of `claimedLength`.
    }
  }

  /** The first `length` entries, as a roster of their own. */
  copy(length = this.roster.length): Roster {
    const roster = new Roster(this.roster.group);
    for (const entry of this.roster.entries.slice(0, length)) roster.append(entry, true);
    return roster;
  }

  /**
   * Whether the records show that `entry` is the one that stood at `index`. Being valid there is not enough: a device
   * whose revocation was damaged can sign another entry for that place.
   */
  vouchesFor(index: number, entry: Uint8Array): boolean {
    const head = headOf(this.roster.group, entry);
    if (this.end?.length === index + 1) return this.end.head === toHex(head);
    const text = this.#recordAt(index)?.entry ?? this.#records.remains(this.keyOf(index));
    // Damage in one place leaves either the signature or the body. A record's text starts with its entry.
    const left = text?.replace(/^\W*[^:]{0,9}:"/, '') ?? '';
    const [signature, body] = [entry.subarray(0, SIGNATURE_SIZE), entry.subarray(2 * SIGNATURE_SIZE)];
    if (left.startsWith(toHex(signature)) || left.startsWith(toHex(body), 4 * SIGNATURE_SIZE)) return true;
    try {
      const next = this.#entryAt(index + 1);
      return next !== undefined && equal(bodyOf(next).previous, head);
    } catch {
      return false;
    }
  }

  #recordAt(index: number): EntryRecord | undefined {
    return this.#records.peek(this.keyOf(index)) as EntryRecord | undefined;
  }

  #entryAt(index: number): Uint8Array | undefined {
    const record = this.#recordAt(index);
    return record && fromHex(record.entry);
  }
}
