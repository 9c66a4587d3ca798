import type { Pieces } from '../protocol/connection.js';
import type { Opening, Receipt } from '../protocol/extended/messages.js';

/** How a stream ended for one puller. piknik's pullers cannot confirm. */
export type Outcome = Receipt | 'unconfirmed' | 'lost';

/** A puller's place on a channel, for one stream. */
export interface Seat {
  /** Waits for a stream. It and `pieces` fail if the pusher does. */
  opening(): Promise<Opening>;
  /** The pusher is held back until each piece has been taken. */
  readonly pieces: Pieces;
  /** Gives up the seat. Only the first call counts. */
  leave(outcome: Outcome): void;
}

/** A pusher's hold on a channel, and on the pullers that were waiting there. */
export interface Broadcast {
  readonly receivers: number;
  /** Aborts, with `no-receivers`, when every puller has been lost. */
  readonly deserted: AbortSignal;
  open(opening: Opening): void;
  /** With `isLast`, a puller that takes `piece` has the whole stream, and may leave at once. */
  send(piece: Uint8Array, isLast?: boolean): Promise<void>;
  /** Ends the stream, frees the channel, and waits for every puller to leave. */
  finish(): Promise<Outcome[]>;
  /** Frees the channel. Pullers fail unless the stream was finished. */
  close(): void;
}

export interface PushRequest {
  receivers: number;
  /** Wait for the receivers and for a free channel, until this aborts. Without it, refuse at once. */
  wait?: AbortSignal;
}

/** Joins pushers to pullers. Channels are ids in hex, and '' is the default channel. */
export interface StreamHub {
  /** Fails with `busy` under a stream, or `limit`. `onStalled` must make the puller stop using its piece. */
  join(channel: string, onStalled: (reason: Error) => void): Promise<Seat>;
  /** Fails with `no-receivers`, or with `busy` under another push. */
  begin(channel: string, request: PushRequest): Promise<Broadcast>;
  usage(): { waiting: number; streams: number };
}
