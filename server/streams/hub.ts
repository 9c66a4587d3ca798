// The stream hub: one of the relay's two seams. tests/support/hub-contract.ts states what any must do.
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import type { Offer, Opening, Receipt } from '../../protocol/extended/messages.js';
import { count } from '../../protocol/units.js';

/** How a stream ended for one puller. piknik's pullers cannot confirm. Only a resumable stream's is ever `denied`. */
export type Outcome = Receipt | 'unconfirmed' | 'lost' | 'denied';

/** A puller's place on a channel, for one stream. */
export interface Seat {
  /** Waits for a stream. It and `pieces` fail if the pusher does. */
  opening(): Promise<Opening>;
  /** The pusher is held back until each piece has been taken. */
  readonly pieces: Pieces;
  /** Passes a note to the pusher of a resumable stream. It resolves once that has been done, or cannot be. */
  tell(note: Uint8Array): Promise<void>;
  /** Gives up the seat. Only the first call counts. */
  leave(outcome: Outcome): void;
}

/** A pusher's hold on a channel, and on the pullers that were waiting there. */
export interface Broadcast {
  readonly receivers: number;
  /** By seat, if every puller made one. */
  readonly offers: Offer[] | undefined;

  /** Aborts, with `no-receivers`, when every puller has been lost. */
  readonly deserted: AbortSignal;
  open(opening: Opening): void;
  /** These seats get the opening and the end, but no piece. `onLost` is told of each that is lost. */
  bypass(seats: number[], onLost: (seat: number) => void): void;
  /** Each puller is held back until `onNote` has dealt with its note. Its `onLeft` comes after its notes. */
  listen(
    onNote: (seat: number, note: Uint8Array) => Promise<void>,
    onLeft: (seat: number, outcome: Outcome) => Promise<void>,
  ): Promise<void>;
  /** With `isLast`, a puller that takes `piece` has the whole stream, and may leave at once. */
  send(piece: Uint8Array, isLast?: boolean): Promise<void>;
  /** Ends the stream, frees the channel, and waits for every puller to leave. */
  finish(): Promise<Outcome[]>;
  /** Frees the channel. Pullers fail unless the stream was finished. With `isRevoked` they know not to wait for the pusher. */
  close(isRevoked?: boolean): void;
}

export interface PushRequest {
  receivers: number;
  /** Wait for the receivers and for a free channel, until this aborts. Without it, refuse at once. */
  wait?: AbortSignal;
}

/** Joins pushers to pullers. Channels are ids in hex, and '' is the default channel. */
export interface StreamHub {
  /** Fails with `busy` under a stream, or `limit`. `onStalled` must make the puller stop using its piece. */
  join(channel: string, onStalled: (reason: Error) => void, offer?: Offer): Promise<Seat>;
  /** Fails with `no-receivers`, or with `busy` under another push. */
  begin(channel: string, request: PushRequest): Promise<Broadcast>;
  /** On this relay. */
  usage(): { waiting: number; streams: number };
  close(): Promise<void>;
}

export interface HubLimits {
  maxWaitingPullers: number;
  stallTime: number;
}

export function obstacleToPull(
  isStreaming: boolean,
  waiting: number,
  { maxWaitingPullers }: HubLimits,
): PkError | undefined {
  if (isStreaming) return new PkError('busy', 'a stream is already under way');
  if (waiting < maxWaitingPullers) return undefined;
  return new PkError('limit', `too many pullers are waiting: MaxWaitingPullers is ${maxWaitingPullers}`);
}

export function obstacleToPush(
  isStreaming: boolean,
  waiting: number,
  receivers: number,
): PkError | undefined {
  if (isStreaming) return new PkError('busy', 'another push is active');
  if (waiting === 0) return new PkError('no-receivers', 'nobody is pulling');
  return waiting < receivers
    ? new PkError('no-receivers', `only ${count(waiting, 'puller')} of ${receivers} came`)
    : undefined;
}

export function checkReceivers(receivers: number, { maxWaitingPullers }: HubLimits): void {
  if (receivers > maxWaitingPullers)
    throw new PkError('limit', `at most ${maxWaitingPullers} pullers can wait, by MaxWaitingPullers`);
}
