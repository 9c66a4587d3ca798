// One connection to the relay: made, greeted, and told apart as pk's or piknik's.
import { Deadline } from '../../io/deadline.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import type { Connection } from '../../protocol/connection.js';
import { connectionClosed, failure, hasCode, PkError } from '../../protocol/errors.js';
import { askingChallenge, MARK_SEED_SIZE, markOf } from '../../protocol/extended/mark.js';
import { readNotice } from '../../protocol/extended/notice.js';
import type { Session } from '../../protocol/extended/session.js';
import {
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
  type Greeting,
} from '../../protocol/piknik/handshake.js';
import { Reader } from '../../protocol/reader.js';
import { formatDuration } from '../../protocol/units.js';
import type { Context } from '../context.js';
import { openSession } from '../devices/session.js';
import type { Entered } from './opened.js';

export interface RelayConnection extends Entered {
  transport: Connection;
  reader: Reader;
  /** The epoch in force, for as long as the connection lasts. It is 0 for a machine that is no device. */
  epoch: number;
  /** The relay's clock, which is never overestimated. Absent if the relay sends no notice. */
  relayTime?: () => number;
  /** Aborts when the connection is closed. */
  signal: AbortSignal;
  /** Whatever is pending fails with `reason`. */
  close: (reason?: unknown) => void;
  /** From here on the relay may have nothing to say for a long time. `false` goes back to expecting data. */
  allowWaiting(isAllowed?: boolean): void;
}

/** How often a relay is handed the roster for one connection. */
const MAX_HAND_BACKS = 3;

/** The caller closes the connection. `cancel` closes it too. */
export async function openConnection(
  context: Context,
  version: number,
  cancel: AbortSignal | undefined,
): Promise<RelayConnection> {
  if (context.via) return { ...(await openConnection(context.via, version, cancel)), epoch: 0 };
  for (let tries = 0; tries <= MAX_HAND_BACKS; tries++) {
    // The keys may change again while a device catches up.
    const connection = await tryConnection(context, version, cancel).catch((error: unknown) => {
      if (!hasCode(error, 'stale') || tries === MAX_HAND_BACKS) throw error;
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
      new PkError('timeout', `the relay at ${context.relay} did not answer within ${formatDuration(waited)}`),
    );
  }, context.timeout).start();

  try {
    signal.throwIfAborted();
    const transport = await connect(context, signal);
    const reader = new Reader(transport.read);
    const entered = await context.enter?.(transport, reader);
    const { handshake, notice, isPk } = entered
      ? { ...entered, isPk: true }
      : await shakeHands(context, transport, reader, version);
    const noticedAt = context.elapsed();
    const relayTime = notice && (() => notice.time + Math.floor(context.elapsed() - noticedAt));
    // A long roster on a slow line may take longer than a handshake.
    deadline.stop();
    transport.setPatience({ read: context.heartbeat.silence, write: context.heartbeat.silence });
    const opened =
      entered ?? (await openSession(context, { connection: transport, reader, handshake, isPk, notice }));
    if (opened === 'again') {
      close();
      return undefined;
    }
    const { session } = opened;
    const epoch = context.membership?.record?.epoch ?? 0;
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
    return {
      transport,
      reader,
      handshake,
      ...opened,
      notice,
      epoch,
      relayTime,
      signal,
      close,
      allowWaiting,
    };
  } catch (error) {
    close();
    throw error;
  } finally {
    deadline.stop();
  }
}

export type Reachable = Pick<Context, 'relay' | 'connect'>;

/** The connection closes when `signal` aborts. */
export async function connect(context: Reachable, signal: AbortSignal): Promise<Connection> {
  const connecting = context.connect(signal).then((transport) => {
    onAbort(signal, (reason) => transport.close(reason));
    return transport;
  });
  return untilAborted(connecting, signal).catch((error: unknown) => {
    throw signal.aborted
      ? error
      : failure('unreachable', `cannot reach the relay at ${context.relay}`, error);
  });
}

async function shakeHands(
  context: Context,
  transport: Connection,
  reader: Reader,
  version: number,
): Promise<Entered & { isPk: boolean }> {
  const { psk } = context.keys;
  const sent = hello(
    psk,
    version,
    context.challenge?.() ?? askingChallenge(psk, context.random(MARK_SEED_SIZE)),
  );
  let received: Greeting | undefined;
  try {
    await transport.write([encodeGreeting(sent)]);
    received = await readGreeting(reader);
  } catch (cause) {
    if (hasCode(cause, 'connection-lost')) {
      throw new PkError('handshake', `the relay at ${context.relay} closed the handshake`, { cause });
    }
    if (!hasCode(cause, 'protocol')) throw cause;
  }
  if (!received || !sameGreeting(received, welcome(psk, sent, received.challenge)))
    throw new PkError(
      'protocol',
      `whatever answers at ${context.relay} is not a pk or piknik relay with this Psk`,
    );
  const handshake = { psk, version, h1: received.mac };
  const mark = markOf(psk, sent, received.challenge);
  const notice = mark === 'notice mark' ? await readNotice(reader, handshake) : undefined;
  return { handshake, notice, isPk: mark !== undefined };
}

/** The connection's session, for a `feature` that piknik's protocol lacks. */
export function sessionFor({ session }: RelayConnection, feature: string): Session {
  if (!session) throw new PkError('unsupported', `the relay is piknik, and ${feature} needs a pk relay`);
  return session;
}
