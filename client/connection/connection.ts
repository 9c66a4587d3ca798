// One connection to the relay: made, entered by the context's identity, and kept alive.
import { Deadline } from '../../io/deadline.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import type { Connection } from '../../protocol/connection.js';
import { connectionClosed, describe, hasCode, PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { Reader } from '../../protocol/reader.js';
import { formatDuration } from '../../protocol/units.js';
import type { Context } from '../context.js';
import type { Admitted } from '../identity.js';
import type { Opener, Platform } from '../platform.js';

export interface RelayConnection extends Admitted {
  transport: Connection;
  reader: Reader;
  /** The relay's clock, which is never overestimated. Absent if the relay sends no notice. */
  relayTime?: () => number;
  /** Aborts when the connection is closed. */
  signal: AbortSignal;
  /** Whatever is pending fails with `reason`. */
  close: (reason?: unknown) => void;
  /** From here on the relay may have nothing to say for a long time. `false` goes back to expecting data. */
  allowWaiting(isAllowed?: boolean): void;
}

/** How often an identity may ask for a new connection before one is admitted. */
const MAX_RETRIES = 3;

/** The caller closes the connection. `cancel` closes it too. */
export function openConnection(
  context: Context,
  version: number,
  cancel: AbortSignal | undefined,
): Promise<RelayConnection> {
  const open: Opener<RelayConnection> = (signal) => openAtPresentAddress(context, version, signal);
  return context.follow ? context.follow(open, cancel) : open(cancel);
}

async function openAtPresentAddress(
  context: Context,
  version: number,
  cancel: AbortSignal | undefined,
): Promise<RelayConnection> {
  for (let tries = 0; tries <= MAX_RETRIES; tries++) {
    // The keys may change again while an identity learns of them.
    const connection = await tryConnection(context, version, cancel).catch((error: unknown) => {
      if (!hasCode(error, 'stale') || tries === MAX_RETRIES) throw error;
    });
    if (connection) return connection;
  }
  throw new PkError('forked', `the relay at ${context.relay} does not keep the roster that it is given`, {
    advice: "Nothing was sent. The relay's log may say why",
  });
}

async function tryConnection(
  context: Context,
  version: number,
  cancel: AbortSignal | undefined,
): Promise<RelayConnection | undefined> {
  const life = new AbortController();
  const { signal } = life;
  const close = (reason: unknown = connectionClosed()): void => life.abort(reason);
  onAbort(signal, onAbort(cancel, close));
  const deadline = new Deadline((waited) => {
    close(
      new PkError(
        'timeout',
        `the relay at ${context.relay} did not answer within ${formatDuration(waited)}`,
        { reason: 'no-answer' },
      ),
    );
  }, context.timeout).start();

  try {
    signal.throwIfAborted();
    const transport = await connect(context, signal);
    const reader = new Reader(transport.read);
    let greetedAt = 0;
    const onGreeted = (): void => {
      greetedAt = context.elapsed();
      deadline.stop();
      transport.setPatience({ read: context.heartbeat.silence, write: context.heartbeat.silence });
    };
    const admitted = await context.identity.enter(context, { transport, reader, version, onGreeted });
    if (admitted === 'again') {
      close();
      return undefined;
    }
    const { session, notice } = admitted;
    const relayTime = notice && (() => notice.time + Math.floor(context.elapsed() - greetedAt));
    if (session) {
      session.answersPings = context.heartbeat.answers ?? false;
      const heartbeat = setInterval(session.ping, context.heartbeat.interval);
      onAbort(signal, () => clearInterval(heartbeat));
    }
    const silence = session ? context.heartbeat.silence : Infinity;
    const allowWaiting = (isAllowed = true): void =>
      transport.setPatience({
        read: isAllowed ? silence : Math.min(silence, context.dataTimeout),
        write: context.dataTimeout,
      });
    allowWaiting(false);
    return { ...admitted, transport, reader, relayTime, signal, close, allowWaiting };
  } catch (error) {
    close();
    throw error;
  } finally {
    deadline.stop();
  }
}

export type Reachable = Pick<Platform, 'relay' | 'route' | 'connect'>;

/** The connection closes when `signal` aborts. */
export async function connect(context: Reachable, signal: AbortSignal): Promise<Connection> {
  const connecting = context.connect(signal).then((transport) => {
    onAbort(signal, (reason) => transport.close(reason));
    return transport;
  });
  return untilAborted(connecting, signal).catch((error: unknown) => {
    if (signal.aborted || error instanceof PkError) throw error;
    throw new PkError('unreachable', `cannot reach the relay at ${context.relay}: ${describe(error)}`, {
      cause: error,
      reason: context.route,
    });
  });
}

/** The connection's session, for a `feature` that piknik's protocol lacks. */
export function sessionFor({ session }: RelayConnection, feature: string): Session {
  if (!session) throw new PkError('unsupported', `the relay is piknik, and ${feature} needs a pk relay`);
  return session;
}

/** piknik's relay has only the default channel. */
export function checkChannel(connection: RelayConnection, channel: string): void {
  if (channel !== DEFAULT_CHANNEL) sessionFor(connection, 'a named channel');
}
