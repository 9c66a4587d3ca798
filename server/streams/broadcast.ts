// One stream's fan-out. It goes at the pace of its slowest puller, and so buffers nothing.
import { Deadline } from '../../io/deadline.js';
import { PkError } from '../../protocol/errors.js';
import type { Offer, Opening } from '../../protocol/extended/messages.js';
import { Slot } from '../../protocol/slot.js';
import { formatDuration } from '../../protocol/units.js';
import type { Broadcast, Outcome, Seat } from './hub.js';

export const pusherLeft = (isRevoked = false): PkError =>
  isRevoked
    ? new PkError('interrupted', "the relay has revoked the pusher's rights", { reason: 'pusher-revoked' })
    : new PkError('interrupted', 'the pusher left before the end of the stream');

export class LocalSeat implements Seat {
  readonly pieces = new Slot<Uint8Array>();
  readonly notes = new Slot<Uint8Array>();
  readonly outcome: Promise<Outcome>;
  readonly offer: Offer | undefined;
  isOpen = false;
  isBypassed = false;
  hasLeft = false;
  /** Whoever holds the seat now: the waiting list, then the broadcast. */
  onLeave: () => void = () => undefined;
  readonly #onStalled: (reason: Error) => void;
  #setOpening: (opening: Opening | Error) => void = () => undefined;
  readonly #opening = new Promise<Opening | Error>((resolve) => (this.#setOpening = resolve));
  #settle: (outcome: Outcome) => void = () => undefined;

  constructor(onStalled: (reason: Error) => void, offer?: Offer) {
    this.offer = offer;
    this.#onStalled = onStalled;
    this.outcome = new Promise((resolve) => (this.#settle = resolve));
  }

  open(opening: Opening): void {
    this.isOpen = true;
    this.#setOpening(opening);
  }

  async opening(): Promise<Opening> {
    const opening = await this.#opening;
    if (opening instanceof Error) throw opening;
    return opening;
  }

  tell(note: Uint8Array): Promise<void> {
    return this.notes.put(note).catch(() => undefined);
  }

  fail(reason: Error): void {
    this.#setOpening(reason);
    this.notes.fail(reason);
    this.pieces.fail(reason);
  }

  /** It has stalled. */
  drop(reason: Error): void {
    this.#onStalled(reason);
    this.leave('lost');
  }

  leave(outcome: Outcome): void {
    this.hasLeft = true;
    this.#settle(outcome);
    this.fail(new PkError('connection-lost', 'the puller left'));
    this.onLeave();
  }
}

export class LocalBroadcast implements Broadcast {
  readonly #seats: readonly LocalSeat[];
  readonly #present: Set<LocalSeat>;
  readonly #stallTime: number;
  readonly #freeChannel: () => void;
  readonly #deserted = new AbortController();
  #over = false;

  constructor(seats: readonly LocalSeat[], stallTime: number, freeChannel: () => void) {
    this.#seats = seats;
    this.#present = new Set(seats);
    this.#stallTime = stallTime;
    this.#freeChannel = freeChannel;
    for (const seat of seats) {
      seat.onLeave = () => {
        this.#present.delete(seat);
        if (this.#present.size > 0 || this.#over) return;
        this.#deserted.abort(new PkError('no-receivers', 'every puller left before the end of the stream'));
      };
      if (seat.hasLeft) seat.onLeave();
    }
  }

  get receivers(): number {
    return this.#seats.length;
  }

  get offers(): Offer[] | undefined {
    const offers = this.#seats.flatMap(({ offer }) => offer ?? []);
    return offers.length === this.receivers ? offers : undefined;
  }

  bypass(seats: number[], onLost: (seat: number) => void): void {
    for (const [index, seat] of this.#seats.entries()) {
      if (!seats.includes(index) || !seat.offer?.card) continue;
      seat.isBypassed = true;
      void seat.outcome.then((outcome) => outcome === 'lost' && onLost(index));
    }
  }

  async listen(...[onNote, onLeft]: Parameters<Broadcast['listen']>): Promise<void> {
    await Promise.all(
      this.#seats.map(async (seat, index) => {
        const passNotes = async (): Promise<void> => {
          for await (const note of seat.notes) await onNote(index, note);
        };
        await passNotes().catch(() => undefined);
        await onLeft(index, await seat.outcome);
      }),
    );
  }

  get deserted(): AbortSignal {
    return this.#deserted.signal;
  }

  open(opening: Opening): void {
    for (const seat of this.#present) seat.open(opening);
  }

  /** A puller stalls only by holding another up. So a lone one may sit in a pager. */
  async send(piece: Uint8Array, isLast = false): Promise<void> {
    if (isLast) this.#end();
    const behind = new Set([...this.#present].filter(({ isBypassed }) => !isBypassed));
    const total = behind.size;
    const startStall = (): Deadline => new Deadline(() => this.#drop(behind), this.#stallTime).start();
    // Those that are bypassed wait for the same pusher.
    let stall = total < this.#present.size ? startStall() : undefined;
    await Promise.allSettled(
      [...behind].map(async (seat) => {
        const taken = seat.pieces.put(piece);
        if (isLast) seat.pieces.close();
        await taken;
        behind.delete(seat);
        if (total > 1) stall ??= startStall();
      }),
    );
    stall?.stop();
    this.deserted.throwIfAborted();
  }

  finish(): Promise<Outcome[]> {
    if (this.#end()) for (const seat of this.#present) seat.pieces.close();
    return Promise.all(this.#seats.map((seat) => seat.outcome));
  }

  close(isRevoked = false): void {
    if (!this.#end()) return;
    for (const seat of this.#present) seat.fail(pusherLeft(isRevoked));
  }

  #end(): boolean {
    if (this.#over) return false;
    this.#over = true;
    this.#freeChannel();
    return true;
  }

  #drop(seats: Iterable<LocalSeat>): void {
    const reason = new PkError(
      'timeout',
      `the puller held up the others for ${formatDuration(this.#stallTime)}`,
    );
    for (const seat of seats) seat.drop(reason);
  }
}
