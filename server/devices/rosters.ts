// Every group's roster as this relay has it, and the Psks that changes of keys have retired.
import { fromHex, toHex } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { bodyOf, headOf } from '../../protocol/devices/entry.js';
import { epochOf, type Roster } from '../../protocol/devices/roster.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { labelled } from '../../protocol/extended/labels.js';
import type { Log } from '../log.js';
import type { Records } from '../store/records.js';
import { Capsules } from './capsules.js';
import { StoredRoster, type EndRecord, type EntryRecord } from './stored-roster.js';

/** What a change of keys needs to know of the relay's file. */
export interface GroupFacts {
  /** The group's. */
  psks: Uint8Array[];
  isAnotherGroup(signPk: Uint8Array): boolean;
}

const hashOf = (psk: Uint8Array): string => toHex(sha256(labelled('retired', [psk])));
const overtaken = (): PkError => new PkError('stale', 'another change to the roster came first');

const TO_REPAIR =
  'Run `pk status` on the device that last invited or revoked, which repairs it. If that fails, see "A damaged roster" in docs/relay.md';

const damaged = (): PkError =>
  new PkError('store', `the relay's list of this group's devices is damaged. ${TO_REPAIR}`);

/** Groups are their first SignPk, in hex. */
export class Rosters {
  /** Told when a group's roster has changed, or is found to be damaged. */
  onChange: (group: string) => void = () => undefined;
  readonly capsules: Capsules;
  readonly #records: Records;
  readonly #log: Log;
  readonly #stored = new Map<string, StoredRoster>();
  readonly #damaged = new Set<string>();
  /** The group that each retired Psk, by its hash, and each later SignPk belongs to. */
  readonly #retired = new Map<string, string>();
  readonly #laterKeys = new Map<string, string>();

  constructor(records: Records, log: Log) {
    this.#records = records;
    this.#log = log;
    this.capsules = new Capsules(records);
    records.observe((key, value) => {
      const [, group, name] = /^roster\.([\da-f]{64})\.(end|\d{1,6})$/.exec(key) ?? [];
      if (!group || !name) return;
      for (const hash of (value as EntryRecord | undefined)?.retired ?? []) this.#retired.set(hash, group);
      const stored = this.#storedOf(group);
      const [earlier, { length }] = [stored.roster, stored.roster];
      stored.notice(name);
      if (stored.roster === earlier && earlier.length === length) return;
      for (const { signPk } of stored.roster.epochs.slice(1)) this.#laterKeys.set(toHex(signPk), group);
      this.onChange(group);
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

  /** Finds damage before a client does, so that the log has it from the start. */
  async inspect(): Promise<void> {
    // A cluster's store may be away, and a relay starts all the same.
    for (const group of [...this.#stored.keys()]) await this.current(group).catch(() => undefined);
  }

  /** On a cluster, it may be a moment behind. */
  known(group: string): Roster | undefined {
    const roster = this.#stored.get(group)?.roster;
    return roster?.length ? roster : undefined;
  }

  /** Set while `known` lacks entries, any of which may be a revocation. The group is then served only its repair. */
  damage(group: string): PkError | undefined {
    return this.#damaged.has(group) ? damaged() : undefined;
  }

  /** With all that another relay has stored. A group that has no roster is spared the question. */
  async current(group: string): Promise<Roster | undefined> {
    const stored = this.#stored.get(group);
    // Taken first: a record that arrives out of turn from another relay is no sign of damage.
    const claimed = stored?.claimedLength;
    if (!stored || !claimed) return undefined;
    for (let length = -1; stored.roster.length > length;) {
      length = stored.roster.length;
      await this.#records.get(stored.keyOf(length));
    }
    const { roster, end } = stored;
    const isWhole = roster.length >= claimed && (!end || end.length > claimed || hadEnd(roster, end));
    this.#judge(group, isWhole);
    // A store that is full or read-only must still serve, and the next session tries again.
    if (isWhole) await this.#noteEnd(group).catch(() => undefined);
    return this.known(group);
  }

  /**
   * Entries that it has are passed over. It fails with `stale` if another has the place of one.
   * `capsules` are kept with the change that commits to them.
   */
  async amend(
    group: string,
    entries: AsyncIterable<Uint8Array>,
    facts: GroupFacts,
    capsules: Uint8Array[] = [],
  ): Promise<void> {
    const stored = this.#storedOf(group);
    /** In a repair: the roster with the entries that wait for one which the records vouch for. */
    let trial: Roster | undefined;
    for await (const entry of entries) {
      await this.current(group);
      const { index } = bodyOf(entry);
      if (stored.roster.had(positionOf(stored.roster, entry))) continue;
      if (!this.#damaged.has(group)) {
        await this.#store(group, entry, facts, capsules);
        continue;
      }
      if (!trial || trial.length < stored.roster.length) trial = stored.copy();
      if (index !== trial.length || index >= stored.claimedLength) throw damaged();
      trial.append(entry);
      if (!stored.vouchesFor(index, entry)) continue;
      for (const each of trial.entries.slice(stored.roster.length))
        await this.#store(group, each, facts, capsules);
    }
    await this.current(group);
    if (this.#damaged.has(group)) throw damaged();
    await this.#noteEnd(group);
    // The entries are in, and the next amendment prunes again.
    await this.capsules.prune(stored.roster).catch(() => undefined);
  }

  #storedOf(group: string): StoredRoster {
    const stored = this.#stored.get(group) ?? new StoredRoster(group, this.#records);
    this.#stored.set(group, stored);
    return stored;
  }

  #judge(group: string, isWhole: boolean): void {
    const name = `the roster of the group ${group.slice(0, 16)}`;
    if (isWhole && this.#damaged.delete(group))
      this.#log({ event: 'recovered', message: `${name} has been repaired` });
    if (isWhole || this.#damaged.has(group)) return;
    this.#damaged.add(group);
    const at = this.#storedOf(group).roster.length;
    const message = `${name} is damaged at entry ${at}, so that group is refused. ${TO_REPAIR}`;
    this.#log({ event: 'damaged', message });
    this.onChange(group);
  }

  async #store(group: string, entry: Uint8Array, facts: GroupFacts, capsules: Uint8Array[]): Promise<void> {
    const stored = this.#storedOf(group);
    const position = positionOf(stored.roster, entry);
    if (stored.roster.had(position)) return;
    let body;
    try {
      body = stored.roster.check(entry);
    } catch (error) {
      throw hasCode(error, 'forked') ? overtaken() : error;
    }

    const key = stored.keyOf(body.index);
    const record: EntryRecord = { entry: toHex(entry) };
    if (body.kind === 'change') {
      if (!this.isDurable)
        throw new PkError(
          'denied',
          "the relay's store is in memory, so a restart would undo a change of keys. Give it a DataDir",
        );
      const signPk = toHex(body.signPk);
      if (
        (this.#laterKeys.get(signPk) ?? group) !== group ||
        this.known(signPk) ||
        facts.isAnotherGroup(body.signPk)
      )
        throw new PkError('invalid', "the new SignPk is another group's");
      // A repair leaves the Psks that were granted after the change as they are.
      const earlier = (stored.end?.length ?? 0) > body.index ? stored.end : this.#records.peek(key);
      record.retired =
        (earlier as EntryRecord | undefined)?.retired ??
        facts.psks.filter((psk) => !this.isRetired(psk)).map(hashOf);
      await this.#records.shutOutOlderRelays();
      // First, so that no crash leaves a change whose keys nobody can open.
      await this.capsules.keep(stored.roster, epochOf(body), capsules);
    }
    await (this.#damaged.has(group) ? this.#records.put(key, record) : this.#records.create(key, record));
    if (!stored.roster.had(position)) throw overtaken();
  }

  async #noteEnd(group: string): Promise<void> {
    const stored = this.#storedOf(group);
    const { length, head } = stored.roster;
    const covers = (end: unknown): boolean => ((end as EndRecord | undefined)?.length ?? 0) >= length;
    if (covers(this.#records.peek(stored.keyOf('end')))) return;
    const retired = [...this.#retired].flatMap(([hash, owner]) => (owner === group ? [hash] : []));
    await this.#records.update<EndRecord>(stored.keyOf('end'), (found) =>
      covers(found) ? found : { version: 1, length, head: toHex(head), retired },
    );
  }
}

const positionOf = ({ group }: Roster, entry: Uint8Array): { length: number; head: Uint8Array } => ({
  length: bodyOf(entry).index + 1,
  head: headOf(group, entry),
});

const hadEnd = (roster: Roster, { length, head }: EndRecord): boolean =>
  roster.had({ length, head: fromHex(head) });
