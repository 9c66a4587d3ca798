// Small JSON documents in the state stream, changed by compare-and-set, and a copy of them all in memory.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoredMsg } from '@nats-io/jetstream';
import { PkError } from '../../protocol/errors.js';
import { MINUTE } from '../../protocol/units.js';
import { Turns } from '../store/turns.js';
import { isAtLeast, isConflict, type JetStream } from './jetstream.js';

/** A deleted document stays this long as an empty message, so that every relay's copy learns of it. */
const DELETION_LIFE = 2 * MINUTE;
const MAX_CONFLICTS = 200;

/** The value is `undefined` once it is deleted. Only pk's relays write to these streams. */
interface Version {
  revision: number;
  value: unknown;
}

export type Observer = (key: string, value: unknown, previous: unknown) => void;

/** From the document as it stands to what it should be, and the caller's result. It may run several times. */
export type Change<Value, Result> = (
  value: Value | undefined,
) => { value: Value | undefined; result: Result } | { result: Result };

/** The documents that are the relay's `Records`. */
export const RECORD_PREFIX = 'record.';

/** A record that is no JSON is given as its text. One damaged record must not stop every group. */
function parse(key: string, text: string): unknown {
  try {
    return text === '' ? undefined : JSON.parse(text);
  } catch (error) {
    if (key.startsWith(RECORD_PREFIX)) return text;
    throw error;
  }
}

export class Documents {
  readonly observers = new Set<Observer>();
  /** Whether the copy has ever been whole. */
  hasCaughtUp = false;
  readonly #nats: JetStream;
  readonly #copy = new Map<string, Version & { seenAt: number }>();
  readonly #turns = new Turns();
  /** Where the last catching up ended, if it succeeded. */
  #progress: { created: string; revision: number; time: number } | undefined;
  #catchingUp: Promise<void> | undefined;

  constructor(nats: JetStream) {
    this.#nats = nats;
    // This makes the copy prompt. `catchUp` makes it complete.
    nats.subscribe(nats.subject('changed', '>'), (message) => {
      const [revision, ...key] = message.subject.slice(nats.subject('changed', '').length).split('.');
      if (this.#copy.get(key.join('.'))?.revision === Number(revision)) return;
      try {
        this.#apply(key.join('.'), {
          revision: Number(revision),
          value: parse(key.join('.'), message.string()),
        });
      } catch {
        // It was not from a relay.
      }
    });
  }

  /** From the copy, which may be a moment behind. */
  *entries<Value>(prefix: string): Generator<[key: string, value: Value]> {
    for (const [key, { value }] of this.#copy)
      if (value !== undefined && key.startsWith(prefix)) yield [key, value as Value];
  }

  /** From the stream's leader. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.#fetch(key)).value as Value | undefined;
  }

  /** From the copy. */
  peek(key: string): unknown {
    return this.#copy.get(key)?.value;
  }

  /**
   * A write whose answer is lost may have happened, so `change` must recognise its own work.
   * `isPermanent` is for a key that is never deleted, and so is made only once.
   */
  update<Value, Result>(key: string, change: Change<Value, Result>, isPermanent = false): Promise<Result> {
    // This relay's own changes to a document take turns, so that they do not conflict.
    return this.#turns.take(key, () => this.#update(key, change, isPermanent));
  }

  catchUp(): Promise<void> {
    return (this.#catchingUp ??= this.#catchUp().finally(() => (this.#catchingUp = undefined)));
  }

  async forgetDeletions(): Promise<void> {
    for (const [key, { value, seenAt }] of this.#copy) {
      if (value !== undefined || performance.now() - seenAt < DELETION_LIFE) continue;
      // Another relay may be erasing it at this moment.
      await this.erase(key, (found) => found === undefined).catch(() => undefined);
      if (this.#copy.get(key)?.seenAt === seenAt) this.#copy.delete(key);
    }
  }

  /** Takes a document out of the stream, if it `isDoomed`. That needs no room, but no relay's copy learns of it. */
  async erase(key: string, isDoomed: (value: unknown) => boolean): Promise<boolean> {
    const { revision, value } = await this.#fetch(key);
    if (!isDoomed(value)) return false;
    // This fails if the document has been written since.
    if (revision > 0)
      await this.#nats.once(({ manager }) =>
        manager.streams.deleteMessage(this.#nats.streams.state, revision, false),
      );
    return true;
  }

  #subject(key: string): string {
    return this.#nats.subject('state', 'doc', key);
  }

  async #update<Value, Result>(
    key: string,
    change: Change<Value, Result>,
    isPermanent: boolean,
  ): Promise<Result> {
    for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
      const { revision, value } = await this.#fetch(key);
      const outcome = change(structuredClone(value) as Value | undefined);
      if (!('value' in outcome) || (await this.#write(key, revision, outcome.value, isPermanent)))
        return outcome.result;
      await sleep(Math.random() * Math.min(conflicts * 2, 50));
    }
    throw new PkError('busy', 'too many clients are changing the channel at once');
  }

  /** Returns `false` if the document is no longer at `revision`. */
  async #write(key: string, revision: number, value: unknown, isPermanent: boolean): Promise<boolean> {
    const text = value === undefined ? '' : JSON.stringify(value);
    const written = await this.#nats.insist(({ client, connection: { info } }) => {
      // Before 2.9.21, a cluster's check of the revision overlooks writes that are still being replicated.
      // Its check for duplicates does not, so there the revision is the write's id too.
      const msgID =
        info?.cluster && (revision > 0 || isPermanent) && !isAtLeast('2.9.21', info.version)
          ? `${key} ${revision}`
          : undefined;
      return client
        .publish(this.#subject(key), text, { msgID, expect: { lastSubjectSequence: revision } })
        .catch((error: unknown) => {
          if (!isConflict(error)) throw error;
        });
    });
    if (!written || written.duplicate) return false;
    this.#apply(key, { revision: written.seq, value });
    this.#nats.announce(this.#nats.subject('changed', written.seq, key), text);
    return true;
  }

  async #fetch(key: string): Promise<Version> {
    const message = await this.#nats.insist(({ manager }) =>
      manager.streams.getMessage(this.#nats.streams.state, { last_by_subj: this.#subject(key) }),
    );
    const version = { revision: message?.seq ?? 0, value: parse(key, message?.string() ?? '') };
    if (message) this.#apply(key, version);
    return version;
  }

  async #catchUp(): Promise<void> {
    const began = performance.now();
    const { state: name } = this.#nats.streams;
    const earlier = this.#progress;
    this.#progress = undefined;
    const { created } = await this.#nats.once(({ manager }) => manager.streams.info(name));
    // After a failure, NATS may have lost its newest messages, or all of them, and be giving out their revisions again.
    // After a long gap, deletions may have come and gone unseen. Either way, everything is read afresh.
    const isContinued = earlier?.created === created && began - earlier.time < DELETION_LIFE / 2;
    let revision = isContinued ? earlier.revision : 0;
    const next = (): Promise<StoredMsg | null> =>
      this.#nats.once(({ manager }) =>
        manager.streams.getMessage(name, { seq: revision + 1, next_by_subj: this.#subject('>') } as {
          seq: number;
        }),
      );
    const found = new Map<string, Version>();
    for (let message; (message = await next());) {
      revision = message.seq;
      const key = message.subject.slice(this.#subject('').length);
      found.set(key, { revision, value: parse(key, message.string()) });
    }
    for (const [key, old] of isContinued ? [] : this.#copy) {
      if (old.seenAt >= began) continue;
      old.revision = 0;
      if (!found.has(key)) found.set(key, { revision: 1, value: undefined });
    }
    for (const [key, version] of found) this.#apply(key, version);
    this.hasCaughtUp = true;
    this.#progress = { created, revision, time: performance.now() };
  }

  #apply(key: string, version: Version): void {
    const previous = this.#copy.get(key);
    if (!(version.revision > (previous?.revision ?? 0))) return;
    this.#copy.set(key, { ...version, seenAt: performance.now() });
    for (const observer of this.observers) observer(key, version.value, previous?.value);
  }
}
