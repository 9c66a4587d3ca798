// A client's connection to the relay: made, greeted, used for one exchange, and always closed.
import { Deadline } from '../io/deadline.js';
import { onAbort, untilAborted } from '../protocol/abort.js';
import type { Connection } from '../protocol/connection.js';
import { failure, hasCode, PkError } from '../protocol/errors.js';
import {
  CHALLENGE_SIZE,
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
  type Handshake,
} from '../protocol/piknik/handshake.js';
import { Reader } from '../protocol/reader.js';
import { formatDuration, formatSize } from '../protocol/units.js';
import type { CallOptions, Context, Progress } from './context.js';

export interface Link {
  connection: Connection;
  reader: Reader;
  handshake: Handshake;
  /** Aborts when the exchange cannot go on. */
  signal: AbortSignal;
  /** Ends the exchange with `reason`. */
  fail: (reason: Error) => void;
  /** Tells the caller, and lets a cut be reported with how far it got. */
  progress: (progress: Progress) => void;
}

export async function withRelay<Result>(
  context: Context,
  version: number,
  call: CallOptions,
  exchange: (link: Link) => Promise<Result>,
): Promise<Result> {
  const life = new AbortController();
  const { signal } = life;
  const fail = (reason: Error): void => life.abort(reason);
  const stopListening = onAbort(call.signal, fail);
  const deadline = new Deadline((waited) => {
    fail(
      new PkError('timeout', `the relay at ${context.relay} did not answer within ${formatDuration(waited)}`),
    );
  }, context.timeout).start();
  let reached: Progress | undefined;
  const progress = (update: Progress): void => {
    reached = update;
    call.onProgress?.(update);
  };

  try {
    signal.throwIfAborted();
    const connection = await connect(context, signal);
    const reader = new Reader(connection.read);
    const handshake = await shakeHands(context, connection, reader, version);
    deadline.stop();
    connection.setPatience({ read: context.dataTimeout, write: context.dataTimeout });
    return await exchange({ connection, reader, handshake, signal, fail, progress }).catch(
      (error: unknown) => {
        throw explainCut(error, context.relay, reached);
      },
    );
  } finally {
    deadline.stop();
    stopListening();
    fail(new PkError('connection-lost', 'the connection was closed'));
  }
}

async function connect(context: Context, signal: AbortSignal): Promise<Connection> {
  const connecting = context.connect(signal).then((connection) => {
    onAbort(signal, (reason) => connection.close(reason));
    return connection;
  });
  return untilAborted(connecting, signal).catch((error: unknown) => {
    throw signal.aborted
      ? error
      : failure('unreachable', `cannot reach the relay at ${context.relay}`, error);
  });
}

async function shakeHands(
  context: Context,
  connection: Connection,
  reader: Reader,
  version: number,
): Promise<Handshake> {
  const { psk } = context.keys;
  const sent = hello(psk, version, context.random(CHALLENGE_SIZE));
  try {
    await connection.write([encodeGreeting(sent)]);
    const received = await readGreeting(reader);
    if (sameGreeting(received, welcome(psk, sent, received.challenge)))
      return { psk, version, h1: received.mac };
  } catch (cause) {
    if (hasCode(cause, 'connection-lost')) {
      throw new PkError('handshake', `the relay at ${context.relay} closed the handshake`, { cause });
    }
    if (!hasCode(cause, 'protocol')) throw cause;
  }
  throw new PkError(
    'protocol',
    `whatever answers at ${context.relay} is not a pk or piknik relay with this Psk`,
  );
}

function explainCut(error: unknown, relay: string, reached: Progress | undefined): unknown {
  if (!hasCode(error, 'connection-lost', 'timeout')) return error;
  const total = reached?.total === undefined ? '' : ` of ${formatSize(reached.total)}`;
  const distance = reached ? ` after ${formatSize(reached.bytes)}${total}` : '';
  const message = `the connection to the relay at ${relay} was cut${distance}: ${error.message}`;
  return new PkError(error.code, message, { cause: error });
}
