// Every group's roster as this relay has it, and the Psks that changes of keys have retired.
import { fromHex, toHex } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { bodyOf, headOf } from '../../protocol/devices/entry.js';
import { Roster } from '../../protocol/devices/roster.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { labelled } from '../../protocol/extended/labels.js';
import type { Records } from '../store/records.js';

/** An entry and what it retired are one record, so that neither is ever stored without the other. */
interface EntryRecord {
  entry: string;
  retired?: string[];
}

/** What a change of keys needs to know of the relay's file. */
export interface GroupFacts {
  /** The group's. */
  psks: Uint8Array[];
  isAnotherGroup(signPk: Uint8Array): boolean;
}

const keyOf = (group: string, index: number): string => `roster.${group}.${index}`;
const hashOf = (psk: Uint8Array): string => toHex(sha256(labelled('retired', [psk])));
const overtaken = (): PkError => new PkError('stale', 'another change to the roster came first');

/** Groups are their first SignPk, in hex. */
export class Rosters {
  /** Told when a group's roster has grown. */
  onChange: (group: string) => void = () => undefined;
  readonly #records: Records;
  readonly #rosters = new Map<string, Roster>();
  /** The group that each retired Psk, by its hash, and each later SignPk belongs to. */
  readonly #retired = new Map<string, string>();
  readonly #laterKeys = new Map<string, string>();

  constructor(records: Records) {
    this.#records = records;
    records.observe((key, value) => {
      const [kind, group = '', index] = key.split('.');
      if (kind !== 'roster') return;
      const { entry, retired = [] } = (value ?? {}) as Partial<EntryRecord>;
      for (const hash of retired) this.#retired.set(hash, group);
      const held = this.known(group)?.entries[Number(index)];
      if (held && toHex(held) !== entry) this.#rosters.delete(group);
      this.#extend(group);
    });
  }

  get isDurable(): boolean {
    return this.#records.isDurable;
  }

  /** The group that an access entry belongs to, which its file cannot undo. */
  groupOf({ psk, signPk }: { psk: Uint8Array; signPk: Uint8Array }): string {
    const given = toHex(signPk);
    return (
      (this.#retired.size > 0 ? this.#retired.get(hashOf(psk)) : undefined) ??
      this.#laterKeys.get(given) ??
      given
    );
  }

  isRetired(psk: Uint8Array): boolean {
    return this.#retired.size > 0 && this.#retired.has(hashOf(psk));
  }

  /** Until this has resolved once, nobody may be admitted: any Psk may be a retired one. */
  ready(): Promise<void> {
    return this.#records.ready();
  }

  /** On a cluster, it may be a moment behind. */
  known(group: string): Roster | undefined {
    return this.#rosters.get(group);
  }

  /** With all that another relay has stored. A group that has no roster is spared the question. */
  async current(group: string): Promise<Roster | undefined> {
    for (let length = 0; (this.known(group)?.length ?? 0) > length;) {
      length = this.known(group)?.length ?? 0;
      await this.#records.get(keyOf(group, length));
    }
    return this.known(group);
  }

  /** An entry that it has is passed over. It fails with `stale` if another has that place. */
  async append(group: string, entry: Uint8Array, facts: GroupFacts): Promise<void> {
    const roster = (await this.current(group)) ?? new Roster(fromHex(group));
    const place = { length: bodyOf(entry).index + 1, head: headOf(roster.group, entry) };
    if (roster.had(place)) return;
    let body;
    try {
      body = roster.check(entry);
    } catch (error) {
      throw hasCode(error, 'forked') ? overtaken() : error;
    }

    const record: EntryRecord = { entry: toHex(entry) };
    if (body.kind === 'change') {
      if (!this.isDurable)
        throw new PkError(
          'denied',
          "the relay's store is in memory, so a restart would undo a change of keys. Give it a DataDir",
        );
      const key = toHex(body.signPk);
      if (
        (this.#laterKeys.get(key) ?? group) !== group ||
        this.#rosters.has(key) ||
        facts.isAnotherGroup(body.signPk)
      )
        throw new PkError('invalid', "the new SignPk is another group's");
      record.retired = facts.psks.filter((psk) => !this.isRetired(psk)).map(hashOf);
      await this.#records.shutOutOlderRelays();
    }
    await this.#records.create(keyOf(group, body.index), record);
    // What had that place was damaged, or continued a part that is lost.
    if ((this.known(group)?.length ?? 0) === body.index)
      await this.#records.put(keyOf(group, body.index), record);
    if (!this.known(group)?.had(place)) throw overtaken();
  }

  #extend(group: string): void {
    const roster = this.known(group) ?? new Roster(fromHex(group));
    const { length, epoch } = roster;
    try {
      for (let next; (next = this.#records.peek(keyOf(group, roster.length)) as EntryRecord | undefined);)
        roster.append(fromHex(next.entry));
    } catch {
      // What follows a damaged record counts as lost.
    }
    if (roster.length === length) return;
    this.#rosters.set(group, roster);
    for (const { signPk } of roster.epochs.slice(epoch + 1)) this.#laterKeys.set(toHex(signPk), group);
    this.onChange(group);
  }
}
