// Clips' bytes, as messages of the data stream. Message 0 of a body is its record, and the rest are its pieces.
import type { StoredMsg } from '@nats-io/jetstream';
import * as v from 'valibot';
import type { Pieces } from '../../protocol/connection.js';
import { describe, PkError } from '../../protocol/errors.js';
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import { checkFields, decodeObject, encodeJson, integer, type Shape } from '../../protocol/extended/json.js';
import { head, manifest } from '../../protocol/extended/messages.js';
import { MINUTE } from '../../protocol/units.js';
import { Budget } from './budget.js';
import { isAtLeast, type JetStream } from './jetstream.js';
import { LEASE, type Leases } from './leases.js';

/** A chunk is five whole pieces, so an upload resumes at a piece. It is well under NATS's default 1 MiB for a message. */
export const PIECE_SIZE = CHUNK_RECORD / 5;

/** Pieces, for one transfer. */
const WRITES_AT_ONCE = 16;
const READS_AT_ONCE = 8;
/** Pieces on their way, in each direction, for the whole relay. NATS cuts off a client that is 64 MiB behind. */
const IN_FLIGHT = 32;
/** Pieces that all transfers together may hold beyond the one that each needs. */
const SPARE = 128;

/** Far longer than a commit can take, since a small clip is in no document until its commit ends. */
export const ORPHAN_AGE = MINUTE;

const RECORD = { head, time: integer(), manifest: v.optional(manifest) };
export type BodyRecord = Shape<typeof RECORD>;

/**
 * Before NATS 2.9.18, a node of a cluster that replays a purge after a crash ignores its filter, and empties
 * the stream. Before 2.9.15, what is purged also goes on counting against the server's limit.
 */
export const canPurge = (version?: string): boolean => isAtLeast('2.9.18', version);

const MISSING = 'part of the clip is missing from NATS';

/** For work on a message that another relay may have deleted. */
export function unlessMissing(error: unknown): undefined {
  if (describe(error) === MISSING || /^sequence \d+ not found|^no message found/.test(describe(error)))
    return undefined;
  throw error;
}

export class Bodies {
  readonly #nats: JetStream;
  readonly #leases: Leases;
  readonly #reads = new Budget(IN_FLIGHT);
  readonly #writes = new Budget(IN_FLIGHT);
  readonly #spare = new Budget(SPARE);
  /** How many documents name each body. */
  readonly #references = new Map<string, number>();
  /** Bodies to delete once nobody holds them, with how long to wait for that. */
  readonly #condemned = new Map<string, { lease: number; since: number }>();

  constructor(nats: JetStream, leases: Leases) {
    this.#nats = nats;
    this.#leases = leases;
  }

  async put(body: string, index: number, bytes: Uint8Array): Promise<void> {
    const subject = this.#nats.subject('data', body, index);
    await this.#nats.insist(({ client }) => client.publish(subject, bytes), this.#writes);
  }

  putRecord(body: string, record: BodyRecord): Promise<void> {
    return this.put(body, 0, encodeJson(record));
  }

  async record(body: string): Promise<BodyRecord> {
    return checkFields(RECORD, decodeObject(await this.#get(body, 0), 'a record'), 'a record');
  }

  async *read(body: string, offset: number, length: number): Pieces {
    const ahead: Promise<Uint8Array>[] = [];
    let index = Math.floor(offset / PIECE_SIZE);
    try {
      for (let skip = offset % PIECE_SIZE; offset < length; skip = 0) {
        // Every piece but the next takes a spare place, so a reader that stalls slows others, and never stops them.
        while (
          ahead.length < READS_AT_ONCE &&
          index * PIECE_SIZE < length &&
          (ahead.length === 0 || this.#spare.tryTake())
        ) {
          const reading = this.#get(body, ++index);
          reading.catch(() => undefined);
          ahead.push(reading);
        }
        const next = ahead.shift();
        if (!next) return;
        if (ahead.length > 0) this.#spare.giveBack();
        yield (await next).subarray(skip);
      }
    } finally {
      for (let spare = ahead.length - 1; spare > 0; spare--) this.#spare.giveBack();
    }
  }

  countReferences(bodies: string[], change: 1 | -1): void {
    for (const body of bodies) {
      const count = (this.#references.get(body) ?? 0) + change;
      if (count > 0) this.#references.set(body, count);
      else this.#references.delete(body);
    }
  }

  referencesTo(body: string): number {
    return this.#references.get(body) ?? 0;
  }

  /** It is deleted after a lease, unless by then a document names it or a relay holds it. */
  condemn(body: string, lease = LEASE): void {
    // A reader's grace counts from the last time: an earlier one may have been for a change that did not happen.
    if (lease === LEASE || !this.#condemned.has(body))
      this.#condemned.set(body, { lease, since: performance.now() });
  }

  /** The documents must have just caught up. */
  async collect(): Promise<void> {
    for (const [body, { lease, since }] of this.#condemned) {
      if (!this.#leases.isAbandoned(body, lease) || performance.now() - since <= lease) continue;
      if (!this.#references.has(body)) await this.remove(body);
      this.#condemned.delete(body);
    }
  }

  /** At once, whoever names it. It works when NATS is full. */
  remove(body: string): Promise<void> {
    const filter = this.#nats.subject('data', body, '*');
    const { data } = this.#nats.streams;
    return this.#nats.once(async ({ connection, client, manager }) => {
      if (canPurge(connection.info?.version)) {
        await manager.streams.purge(data, { filter });
        return;
      }
      const indexes = (await this.#subjects(filter)).map((tokens) => Number(tokens.at(-1)));
      // The record goes first, which a slow commit looks for. Piece 1 goes last, by which an orphan is found.
      for (const index of indexes.sort((a, b) => (b || Infinity) - (a || Infinity))) {
        // Deleting takes a sequence. Writing over the message gives one, without reading the piece back.
        await client
          .publish(this.#nats.subject('data', body, index))
          .catch(() => this.#message(body, index))
          .then(({ seq }) => manager.streams.deleteMessage(data, seq, false))
          .catch(unlessMissing);
      }
    });
  }

  /** Finds the bodies that a relay which died did not get to condemn. */
  async findOrphans(): Promise<void> {
    for (const index of [0, 1]) {
      const bodies = (await this.#subjects(this.#nats.subject('data', '*', index))).map(
        (tokens) => tokens.at(-2) ?? '',
      );
      for (const body of bodies) if (!this.#references.has(body)) this.condemn(body, ORPHAN_AGE);
    }
  }

  /** Each as its tokens. */
  async #subjects(filter: string): Promise<string[][]> {
    const { state } = await this.#nats.once(({ manager }) =>
      manager.streams.info(this.#nats.streams.data, { subjects_filter: filter }),
    );
    return Object.keys(state.subjects ?? {}).map((subject) => subject.split('.'));
  }

  async #get(body: string, index: number): Promise<Uint8Array> {
    const { data } = await this.#message(body, index);
    // `remove` has written over it.
    if (data.length === 0) throw new PkError('store', MISSING);
    return data;
  }

  #message(body: string, index: number): Promise<StoredMsg> {
    const query = { last_by_subj: this.#nats.subject('data', body, index) };
    const { data } = this.#nats.streams;
    return this.#nats.insist(async ({ manager }) => {
      // Any replica may answer a direct get, without base64. One that is behind lacks the message, and then the leader is asked.
      const message =
        (await manager.direct.getMessage(data, query).catch(() => null)) ??
        (await manager.streams.getMessage(data, query));
      if (!message) throw new PkError('store', MISSING);
      return message;
    }, this.#reads);
  }
}

/** Writes a body from `length` on, a window of pieces at a time. */
export class BodyWriter {
  length: number;
  readonly #put: (index: number, piece: Uint8Array) => Promise<void>;
  /** Oldest first. Each gives its buffer back. */
  readonly #inFlight: Promise<Uint8Array>[] = [];
  #piece: Uint8Array | undefined;

  constructor(put: (index: number, piece: Uint8Array) => Promise<void>, length: number) {
    this.#put = put;
    this.length = length;
  }

  async append(bytes: Uint8Array): Promise<void> {
    for (let rest = bytes; rest.length > 0;) {
      const filled = this.length % PIECE_SIZE;
      const taken = rest.subarray(0, PIECE_SIZE - filled);
      this.#piece ??= await this.#buffer();
      this.#piece.set(taken, filled);
      this.length += taken.length;
      rest = rest.subarray(taken.length);
      if (this.length % PIECE_SIZE === 0) this.#send(this.#piece);
    }
  }

  /** Returns the length of the whole pieces so far, once NATS has them. With `all`, the last part goes too. */
  async flush(all = false): Promise<number> {
    const length = this.length - (this.length % PIECE_SIZE);
    if (all && this.#piece) this.#send(this.#piece.subarray(0, this.length - length));
    await Promise.all(this.#inFlight);
    return length;
  }

  async #buffer(): Promise<Uint8Array> {
    const [oldest] = this.#inFlight;
    if (!oldest || this.#inFlight.length < WRITES_AT_ONCE) return Buffer.allocUnsafeSlow(PIECE_SIZE);
    // It leaves the list only once it is stored, so that a flush meanwhile waits for it too.
    const buffer = await oldest;
    void this.#inFlight.shift();
    return buffer;
  }

  #send(piece: Uint8Array): void {
    const sending = this.#put(Math.ceil(this.length / PIECE_SIZE), piece).then(() => piece);
    sending.catch(() => undefined);
    this.#inFlight.push(sending);
    this.#piece = undefined;
  }
}
