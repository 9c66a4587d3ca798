// One operation's way to the relay. It outlives its connections: when one is cut, it dials again.
import type { Keyring } from '../../crypto/keys.js';
import { onAbort, pause } from '../../protocol/abort.js';
import { connectionClosed, hasCode, PkError, systemCode } from '../../protocol/errors.js';
import { CLIP_VERSION } from '../../protocol/piknik/handshake.js';
import { formatDuration, formatSize, SECOND } from '../../protocol/units.js';
import { currentKeys, type CallOptions, type Context, type Progress } from '../context.js';
import { openConnection, type RelayConnection } from './connection.js';

const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 5 * SECOND;

/** How often the keys may change during one request. */
const MAX_CHANGES = 3;

const isCut = (error: unknown): error is PkError => hasCode(error, 'connection-lost', 'timeout');

export interface Persistence {
  /** How long to go on without progress. */
  patience?: number;
  /** How often to try without progress. */
  attempts?: number;
  /** Whether to wait for a relay that has stopped, and not only for the network. */
  outlastsRelay?: boolean;
}

export class Dialer {
  readonly #context: Context;
  readonly #call: CallOptions;
  readonly #version: number;
  #connection: RelayConnection | undefined;
  #reached: Progress | undefined;
  /** The first cut since the last progress. */
  #outage: { since: number; cause: PkError; attempts: number } | undefined;
  #isRedial = false;
  readonly #life = new AbortController();
  /** From here on, cancelling the call leaves the connection open, so that its user can say so on it. */
  readonly outlastCall: () => void;

  constructor(context: Context, call: CallOptions, version = CLIP_VERSION) {
    this.#context = context;
    this.#call = call;
    this.#version = version;
    this.outlastCall = onAbort(call.signal, (reason) => this.#life.abort(reason));
    onAbort(this.signal, this.outlastCall);
  }

  /** Aborts when the call is cancelled or over. */
  get signal(): AbortSignal {
    return this.#life.signal;
  }

  /** The current connection, made if there is none. */
  async connection(): Promise<RelayConnection> {
    return (this.#connection ??= await openConnection(this.#context, this.#version, this.signal));
  }

  /** The newest keys that are known. It connects only if the identity has yet to fetch them. */
  async keys(): Promise<Keyring> {
    const { identity } = this.#context;
    if (!identity.keysAt(identity.epoch())) await this.connection();
    return currentKeys(this.#context);
  }

  /** Tells the caller, and lets a cut be reported with how far it got. Going further than ever ends an outage. */
  readonly progress = (progress: Progress): void => {
    if (progress.phase !== this.#reached?.phase || progress.bytes > this.#reached.bytes) {
      this.#reached = progress;
      this.recovered();
    }
    this.#call.onProgress?.(progress);
  };

  /** The operation is as far along as it can be, so the time for giving up starts again at the next cut. */
  recovered(): void {
    this.#outage = undefined;
  }

  /** Runs `step` once. */
  async once<Result>(step: (connection: RelayConnection) => Promise<Result>): Promise<Result> {
    const connection = await this.connection();
    return step(connection).catch((error: unknown) => {
      throw this.#explain(error);
    });
  }

  /** As `once`, for a `step` that can be repeated if the group's keys change under it. */
  async asking<Result>(step: (connection: RelayConnection) => Promise<Result>): Promise<Result> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.once(step);
      } catch (error) {
        if (!hasCode(error, 'stale') || tries === MAX_CHANGES) throw error;
        this.hangUp();
      }
    }
  }

  /**
   * Runs `step`, and again on a new connection after each cut, until `patience` passes without progress.
   * Unless that is for ever, a relay that was never reached is not waited for.
   */
  async retrying<Result>(
    step: (connection: RelayConnection) => Promise<Result>,
    { patience = this.#context.retryTime, attempts = Infinity, outlastsRelay = true }: Persistence = {},
  ): Promise<Result> {
    for (;;) {
      try {
        return await this.once(step);
      } catch (error) {
        this.signal.throwIfAborted();
        if (!this.#isPassing(error, patience)) throw error;
        if (!outlastsRelay && this.#outage && systemCode((error as PkError).cause) === 'ECONNREFUSED')
          throw this.#outage.cause;
        this.#isRedial ||= this.#connection !== undefined;
        this.hangUp();
        await this.#pause(error as PkError, patience, attempts);
      }
    }
  }

  /** Ends the current connection. The next step makes a new one. */
  hangUp(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  close(): void {
    this.#life.abort(connectionClosed());
  }

  #isPassing(error: unknown, patience: number): boolean {
    // The next connection learns the new keys.
    if (hasCode(error, 'stale')) return true;
    // A full relay, or one whose store is away, may recover too. That is worth waiting for only without a limit.
    if (patience === Infinity && hasCode(error, 'busy', 'store')) return true;
    if (this.#connection) return isCut(error);
    // A relay that is restarting, or a balancer before it, may close or refuse a connection.
    if (this.#isRedial && hasCode(error, 'handshake')) return true;
    return (
      (this.#isRedial || patience === Infinity) && hasCode(error, 'unreachable', 'timeout', 'connection-lost')
    );
  }

  async #pause(cause: PkError, patience: number, attempts: number): Promise<void> {
    const now = this.#context.now();
    if (!this.#outage) this.#call.onRetry?.(cause);
    const outage = (this.#outage ??= { since: now, cause, attempts: 0 });
    if (++outage.attempts >= attempts) throw outage.cause;
    const left = outage.since + patience - now;
    if (left <= 0) {
      const message = `${outage.cause.message}. It was tried again for ${formatDuration(patience)}, without progress`;
      throw new PkError(outage.cause.code, message, { cause, advice: outage.cause.advice });
    }
    // The jitter spreads out the clients of a relay that has restarted.
    const longest = Math.min(FIRST_PAUSE * 2 ** (outage.attempts - 1), LONGEST_PAUSE, left);
    await pause(longest * (0.5 + Math.random() / 2), this.signal);
  }

  #explain(error: unknown): unknown {
    const { channel = this.#context.channel } = this.#call;
    if (channel && hasCode(error, 'empty', 'expired', 'no-receivers'))
      return new PkError(error.code, `on the channel "${channel}", ${error.message}`, {
        cause: error,
        advice: error.advice,
      });
    if (!isCut(error) && !hasCode(error, 'interrupted')) return error;
    const total = this.#reached?.total === undefined ? '' : ` of ${formatSize(this.#reached.total)}`;
    const distance = this.#reached ? ` after ${formatSize(this.#reached.bytes)}${total}` : '';
    const subject =
      error.code === 'interrupted' ? 'the stream' : `the connection to the relay at ${this.#context.relay}`;
    // No option lengthens the silence that a session allows.
    const isSilence =
      error.code === 'timeout' &&
      this.#connection?.session &&
      this.#context.dataTimeout >= this.#context.heartbeat.silence;
    const advice = isSilence
      ? 'Check the network, and that no machine was suspended. Then try again'
      : undefined;
    return new PkError(error.code, `${subject} was cut${distance}: ${error.message}`, {
      cause: error,
      advice,
    });
  }
}

export async function withDialer<Result>(
  context: Context,
  call: CallOptions,
  use: (dialer: Dialer) => Promise<Result>,
  version?: number,
): Promise<Result> {
  const dialer = new Dialer(context, call, version);
  try {
    return await use(dialer);
  } finally {
    dialer.close();
  }
}
