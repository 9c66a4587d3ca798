// Owns the clipboard and serves its readers (ICCCM 2.1, 2.2 and 2.6.2, and 2.7.2 for INCR).
import type { SelectionEvent, XEvent } from 'x11';
import { KiB } from '../../../crypto/bytes.js';
import { onAbort } from '../../../protocol/abort.js';
import { DAY, SECOND } from '../../../protocol/units.js';
import type { Targets } from '../typed.js';
import {
  APPEND,
  DELETED,
  NONE,
  PROPERTY_EVENTS,
  STRUCTURE_EVENTS,
  wordsOf,
  type X11Connection,
} from './connection.js';

/** Under the 256 KiB that every server takes in one request. Anything larger is sent in pieces. */
const PIECE = 128 * KiB;
/** Transfers in pieces that can be open at once. One more ends the one that has been idle longest. */
export const MAX_TRANSFERS = 32;
const IDLE_TIME = 30 * SECOND;
const MAX_PAIRS = 64;
/** The server's clock wraps, so times that are further apart than this cannot be compared. */
const COMPARABLE_TIME = 24 * DAY;

interface Value {
  type: number;
  data: Uint8Array | number[];
}

interface Transfer {
  window: number;
  property: number;
  type: number;
  rest: Uint8Array;
  timer: NodeJS.Timeout;
}

const isBefore = (time: number, other: number): boolean => ((time - other) | 0) < 0;

export class SelectionOwner {
  readonly #connection: X11Connection;
  readonly #onIdle: () => void;
  /** `time` is the server's, and `since` this process's. */
  #held: { targets: Targets; values: Map<number, Value>; time: number; since: number } | undefined;
  /** The one that has been idle longest is first. */
  readonly #transfers = new Set<Transfer>();
  /** Requests are answered in order. None of them waits for its reader. */
  #answered: Promise<void> = Promise.resolve();

  /** `onIdle` is called when the clipboard is another's, and the last reader has been served. */
  constructor(connection: X11Connection, onIdle: () => void = () => undefined) {
    this.#connection = connection;
    this.#onIdle = onIdle;
    connection.listen((event) => this.#hear(event));
    onAbort(connection.closed, () => {
      this.#held = undefined;
      for (const transfer of this.#transfers) this.#end(transfer);
    });
  }

  get held(): { targets: Targets; time: number } | undefined {
    return this.#held;
  }

  /** The server refuses if another program has copied since `time`. Returns whether it agreed. */
  async own(targets: Targets, time: number): Promise<boolean> {
    const connection = this.#connection;
    const { atoms, client, window } = connection;
    const values = new Map<number, Value>(
      await Promise.all(
        Object.entries(targets).map(async ([name, data]) => {
          // TEXT leaves the encoding to the owner, and is never itself a type.
          const [target, type] = await Promise.all([
            connection.atom(name),
            connection.atom(name === 'TEXT' ? 'UTF8_STRING' : name),
          ]);
          return [target, { type, data }] as const;
        }),
      ),
    );
    values.set(atoms.TIMESTAMP, { type: atoms.INTEGER, data: [time] });
    values.set(atoms.TARGETS, { type: atoms.ATOM, data: [atoms.TARGETS, atoms.MULTIPLE, ...values.keys()] });
    const held = (this.#held = { targets, values, time, since: Date.now() });
    client.SetSelectionOwner(window, atoms.selection, time);
    return this.#confirm(held);
  }

  /** Asks the server, as an event may be about a spell of ownership before this one. */
  async #confirm(held: object | undefined): Promise<boolean> {
    const connection = this.#connection;
    const isOwner = (await connection.ownerOf(connection.atoms.selection)) === connection.window;
    if (!isOwner && this.#held === held) {
      this.#held = undefined;
      void this.#answered.then(() => this.#checkIdle());
    }
    return isOwner;
  }

  #hear(event: XEvent): void {
    if (event.name === 'SelectionRequest') {
      const values = this.#valuesFor(event);
      this.#answered = this.#answered.then(() => this.#answer(event, values));
    } else if (event.name === 'SelectionClear') {
      this.#confirm(this.#held).catch(() => undefined);
    } else if (event.name === 'DestroyNotify') {
      for (const transfer of this.#transfers) if (transfer.window === event.wid) this.#end(transfer);
    } else if (event.name === 'PropertyNotify' && event.state === DELETED) {
      const transfer = this.#find(event.wid, event.atom);
      if (transfer) this.#sendPiece(transfer);
    }
  }

  /** Nothing, for a request that is dated before the content came: it was meant for the earlier owner. */
  #valuesFor({ selection, time }: SelectionEvent): Map<number, Value> | undefined {
    const held = this.#held;
    if (!held || selection !== this.#connection.atoms.selection) return undefined;
    const isStale = time !== 0 && isBefore(time, held.time) && Date.now() - held.since < COMPARABLE_TIME;
    return isStale ? undefined : held.values;
  }

  async #answer(request: SelectionEvent, values: Map<number, Value> | undefined): Promise<void> {
    const { client, atoms } = this.#connection;
    const { time, requestor, selection, target } = request;
    const isMultiple = target === atoms.MULTIPLE;
    // An obsolete requestor names no property.
    const property = request.property || (isMultiple ? NONE : target);
    const isStored =
      values !== undefined &&
      property !== NONE &&
      (await (
        isMultiple
          ? this.#storeEach(requestor, property, values)
          : this.#store(requestor, property, values.get(target))
      ).catch(() => false));
    client.SendEvent(requestor, 0, 0, {
      name: 'SelectionNotify',
      time,
      requestor,
      selection,
      target,
      property: isStored ? property : NONE,
    });
  }

  async #storeEach(window: number, property: number, values: Map<number, Value>): Promise<boolean> {
    const { type, format, data, bytesAfter } = await this.#connection.get(window, property, 0, 8 * MAX_PAIRS);
    if (format !== 32 || bytesAfter > 0 || data.length % 8 !== 0) return false;
    const pairs = wordsOf(data);
    for (let index = 0; index < pairs.length; index += 2) {
      const [target = NONE, place = NONE] = pairs.slice(index);
      if (!(await this.#store(window, place, values.get(target)).catch(() => false))) pairs[index] = NONE;
    }
    await this.#connection.set(window, property, type, pairs);
    return true;
  }

  async #store(window: number, property: number, value: Value | undefined): Promise<boolean> {
    const connection = this.#connection;
    // A reader that asks again has given up.
    this.#end(this.#find(window, property));
    if (!value) return false;
    const { type, data } = value;
    if (Array.isArray(data) || data.length <= PIECE)
      return connection.set(window, property, type, data).then(() => true);

    if (this.#transfers.size >= MAX_TRANSFERS) this.#end([...this.#transfers][0]);
    const transfer: Transfer = {
      window,
      property,
      type,
      rest: data,
      timer: setTimeout(() => this.#end(transfer), IDLE_TIME),
    };
    this.#transfers.add(transfer);
    this.#follow(window, PROPERTY_EVENTS | STRUCTURE_EVENTS);
    return connection.set(window, property, connection.atoms.INCR, [data.length]).then(
      () => true,
      () => (this.#end(transfer), false),
    );
  }

  /** A transfer keeps its content, and so outlasts the ownership. An empty piece ends it. */
  #sendPiece(transfer: Transfer): void {
    const { window, property, type, rest, timer } = transfer;
    transfer.rest = rest.subarray(PIECE);
    timer.refresh();
    this.#transfers.delete(transfer);
    this.#transfers.add(transfer);
    this.#connection.set(window, property, type, rest.subarray(0, PIECE), APPEND).then(
      () => rest.length === 0 && this.#end(transfer),
      () => this.#end(transfer),
    );
  }

  #find(window: number, property: number): Transfer | undefined {
    return [...this.#transfers].find(
      (transfer) => transfer.window === window && transfer.property === property,
    );
  }

  #end(transfer: Transfer | undefined): void {
    if (!transfer || !this.#transfers.delete(transfer)) return;
    clearTimeout(transfer.timer);
    if (![...this.#transfers].some(({ window }) => window === transfer.window))
      this.#follow(transfer.window, 0);
    this.#checkIdle();
  }

  /** The connection's own windows keep the events that their reader needs. */
  #follow(window: number, eventMask: number): void {
    const connection = this.#connection;
    if (!connection.isSameClient(window, connection.window))
      connection.client.ChangeWindowAttributes(window, { eventMask });
  }

  #checkIdle(): void {
    if (!this.#held && this.#transfers.size === 0) this.#onIdle();
  }
}
