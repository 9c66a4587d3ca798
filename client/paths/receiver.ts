// The puller's end of a resumable stream: it chooses the path, and makes one sequence of what they all bring.
import { MiB, readUint } from '../../crypto/bytes.js';
import { pause } from '../../protocol/abort.js';
import type { Source } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { CHUNK_OVERHEAD } from '../../protocol/extended/chunks.js';
import type { Receipt } from '../../protocol/extended/messages.js';
import type { ResumingCard } from '../../protocol/sealing/direct.js';
import type { Note } from '../../protocol/sealing/notes.js';
import { SECOND } from '../../protocol/units.js';
import { nextChunk, type Path, type RelayPath, type Route } from './path.js';
import { Tie, type Terms } from './tie.js';
import { costOf, isLast, Pool, WINDOW } from './window.js';

/** How much is taken between two acknowledgements, unless that takes a second. It must stay well under the pusher's `LEAST_ROOM`. */
const ACKNOWLEDGE_EVERY = 4 * MiB;

/** How long a puller that has it all waits for a pusher that may have had its receipt, and gone. */
const LINGER = 15 * SECOND;

const STOPS = {
  left: () => new PkError('interrupted', 'the pusher left before the end of the stream'),
  stalled: () =>
    new PkError('timeout', 'this puller held up the stream for too long, and the pusher dropped it'),
};

export interface ReceiverOptions {
  /** Whether other pullers are on the first path too. */
  isShared?: boolean;
  /** Told when chunks start to come another way. */
  onRoute?: (route: Route) => void;
}

export class Receiver {
  /** The sealed bytes that came directly. */
  directBytes = 0;
  readonly #terms: Terms;
  readonly #options: ReceiverOptions;
  readonly #tie: Tie;
  readonly #first: Path;
  readonly #pool = new Pool();
  /** By index, from `#next` to `#received`. They are not verified yet. */
  readonly #queue = new Map<number, Uint8Array>();
  #queued = 0;
  #next = 0;
  #received = 0;
  #isWhole = false;
  #lent: Uint8Array | undefined;
  #unacknowledged = 0;
  #acknowledgedAt: number;
  #chosen: Path | undefined;
  #turn = 0;
  #route: Route = 'relay';
  #receipt: Note['receipt'];
  /** Set once no more will come. */
  #ending: { error: unknown } | undefined;
  #parting: Promise<void> | undefined;
  #wake = (): void => undefined;

  constructor(terms: Terms, card: ResumingCard, first: RelayPath, options: ReceiverOptions = {}) {
    this.#terms = terms;
    this.#options = options;
    this.#acknowledgedAt = terms.context.elapsed();
    this.#first = this.#chosen = first;
    this.#tie = new Tie(terms, 'puller', card, {
      onPath: (path) => {
        this.#read(path).catch(path.close);
        // At the end there is nothing to gain by a move, and the answer to the receipt could be missed.
        const isSettled = this.#chosen?.route === 'direct' || (this.#chosen && this.#isWhole);
        if (path !== first && !isSettled) this.#choose(path);
        else if (path.route === 'direct') path.close();
      },
      onClosed: (path) => path === this.#chosen && this.#choose(this.#tie.relay),
      onLost: (error) => this.#end(error),
      onFailure: this.fail,
    });
    this.#tie.start(first);
  }

  /** The chunks in order, each once. What has arrived is given out before any failure. */
  readonly source: Source = async () => {
    if (this.#lent) this.#consumed(this.#lent);
    while (!(this.#lent = this.#queue.get(this.#next))) {
      if (this.#isWhole) return undefined;
      if (this.#ending) throw this.#ending.error;
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    return this.#lent;
  };

  /** Resolves once the pusher has the receipt, or cannot be given it. */
  async confirm(receipt: Receipt): Promise<void> {
    this.#receipt = { ...receipt, direct: this.#route === 'direct', directBytes: this.directBytes };
    this.#tie.say(this.#chosen, { receipt: this.#receipt });
    const heard = new AbortController();
    this.#wake = () => this.#ending && heard.abort();
    this.#wake();
    do await pause(Math.min(LINGER, this.#terms.context.retryTime), heard.signal).catch(() => undefined);
    while (!heard.signal.aborted && !this.#tie.relay && !this.#tie.isWaiting);
    this.#end(STOPS.left());
  }

  /** Tells the pusher, and makes `source` fail. */
  readonly fail = (error: unknown): void => {
    if (this.#ending) return;
    this.#ending = { error };
    this.#parting = this.#tie.part({ stop: 'left' });
    this.#wake();
  };

  /** For the end of every pull. Unless the stream is over, the pusher is told. */
  async close(): Promise<void> {
    this.fail(STOPS.left());
    await this.#parting;
  }

  #end(error: unknown): void {
    this.#ending ??= { error };
    this.#tie.close();
    this.#wake();
  }

  #choose(path: Path | undefined): void {
    this.#chosen = path;
    if (!path) return;
    const turn = { number: ++this.#turn, from: this.#received };
    this.#tie.say(path, { next: this.#next, turn, receipt: this.#receipt });
    this.#tie.chose(path);
    // The relay would go on sending it what the others are sent.
    if (this.#options.isShared) this.#first.close();
  }

  #consumed(record: Uint8Array): void {
    const cost = costOf(record.length);
    this.#queue.delete(this.#next++);
    this.#pool.give(record);
    this.#queued -= cost;
    const now = this.#terms.context.elapsed();
    if ((this.#unacknowledged += cost) < ACKNOWLEDGE_EVERY && now - this.#acknowledgedAt < SECOND) return;
    [this.#unacknowledged, this.#acknowledgedAt] = [0, now];
    this.#tie.say(this.#chosen, { next: this.#next });
  }

  /** It never waits for the output, so that a note or a cut is noticed at once. The pusher's window bounds the queue. */
  async #read(path: Path): Promise<void> {
    let index = 0;
    const onNote = (sealed: Uint8Array): void => {
      const { at = index, stop, done } = this.#tie.open(sealed) ?? {};
      index = at;
      if (stop ?? done) this.#end(STOPS[stop ?? 'left']());
    };
    for (; ; index++) {
      const prefix = await nextChunk(path.reader, onNote);
      this.#tie.began();
      const record = this.#pool.take(readUint(prefix.subarray(0, 4)) + CHUNK_OVERHEAD);
      record.set(prefix);
      for (let filled = prefix.length; filled < record.length;) {
        const piece = await path.reader.some(record.length - filled);
        record.set(piece, filled);
        filled += piece.length;
      }
      if (index < this.#received) this.#pool.give(record);
      else if (index === this.#received && !this.#isWhole) this.#accept(record, path.route);
      else throw new PkError('unverified', `chunk ${index} came out of turn`);
    }
  }

  #accept(record: Uint8Array, route: Route): void {
    if ((this.#queued += costOf(record.length)) > WINDOW)
      throw new PkError('protocol', 'more came than a pusher may send unasked');
    this.#queue.set(this.#received++, record);
    this.#isWhole = isLast(record);
    this.#tie.progressed(route);
    if (route === 'direct') this.directBytes += record.length;
    // What was under way on the path before may still be the first to arrive.
    if (route !== this.#route && route === this.#chosen?.route) {
      this.#route = route;
      this.#options.onRoute?.(route);
    }
    this.#wake();
  }
}
