// One connection that carries a resumable stream, through the relay or directly. It knows nothing of the others.
import { NO_BYTES, readUint } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import type { Connection } from '../../protocol/connection.js';
import { connectionClosed, PkError } from '../../protocol/errors.js';
import { CHUNK_PREFIX, CHUNK_SIZE, NOTE_MARK, noteRecord } from '../../protocol/extended/chunks.js';
import { MAX_STREAM_NOTE } from '../../protocol/extended/messages.js';
import { PATH_HEARTBEAT, type Session } from '../../protocol/extended/session.js';
import { Reader } from '../../protocol/reader.js';
import type { Meeting } from '../../protocol/sealing/direct.js';
import { SECOND } from '../../protocol/units.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import type { Vantage } from '../direct/crossing.js';

export type Route = 'direct' | 'relay';

/** How long a last note may take to get out from behind the chunks that were sent before it. */
export const PARTING_TIME = 1.5 * SECOND;

export interface Path {
  route: Route;
  /** Aborts when the path is closed. */
  signal: AbortSignal;
  close: (reason?: unknown) => void;
  /** Closes once the far end has read all that was written, or just after `PARTING_TIME`. */
  finish(): Promise<void>;
  /** The records that come in. Through the relay, only a puller gets any. */
  reader: Reader;
  /** Sends a chunk. */
  write(record: Uint8Array): Promise<void>;
  /** Sends a sealed note. */
  tell(note: Uint8Array): Promise<void>;
}

export interface RelayPath extends Path {
  session: Session;
  vantage: Vantage;
}

function everyBeat(signal: AbortSignal, ping: () => void): void {
  const timer = setInterval(ping, PATH_HEARTBEAT.interval);
  onAbort(signal, () => clearInterval(timer));
}

/** Finishing makes the pending read fail, and its reader would then close the connection on what is still to be sent. */
function endings(connection: Connection, close: (reason?: unknown) => void): Pick<Path, 'close' | 'finish'> {
  let finished: Promise<void> | undefined;
  return {
    close(reason) {
      if (!finished) close(reason);
    },
    finish: () =>
      (finished ??= connection.finish(connectionClosed(), PARTING_TIME + 100).then(() => close())),
  };
}

export function relayPath(connection: RelayConnection, silence = PATH_HEARTBEAT.silence): RelayPath {
  const { transport, signal, close } = connection;
  const session = sessionFor(connection, 'resuming a stream');
  transport.setPatience({ read: silence, write: Infinity });
  everyBeat(signal, session.ping);
  return {
    route: 'relay',
    session,
    vantage: { local: transport.ends?.()?.local },
    signal,
    ...endings(transport, close),
    reader: new Reader(session.body),
    write: (record) => session.sendData(record),
    tell: (bytes) => session.send({ type: 'note', bytes }),
  };
}

/** It closes when `cancel` aborts. */
export function directPath({ connection, reader }: Meeting, cancel: AbortSignal): Path {
  const life = new AbortController();
  const close = (reason: unknown = connectionClosed()): void => life.abort(reason);
  onAbort(life.signal, onAbort(cancel, close));
  onAbort(life.signal, (reason) => connection.close(reason));
  connection.setPatience({ read: PATH_HEARTBEAT.silence, write: Infinity });
  const tell = (note: Uint8Array): Promise<void> => connection.write([noteRecord(note)]);
  everyBeat(life.signal, () => void tell(NO_BYTES).catch(() => undefined));
  return {
    route: 'direct',
    signal: life.signal,
    ...endings(connection, close),
    reader,
    write: (record) => connection.write([record]),
    tell,
  };
}

/**
 * Gives each of `pullers` its own hold on the path on which a stream starts, and which they all share.
 * The path lasts until the last of them lets go.
 */
export function share(path: RelayPath, pullers: number): RelayPath[] {
  let left = pullers;
  return Array.from({ length: pullers }, () => {
    const life = new AbortController();
    onAbort(path.signal, (reason) => life.abort(reason));
    const letGo = async (reason: unknown = connectionClosed()): Promise<void> => {
      if (life.signal.aborted) return;
      life.abort(reason);
      left--;
      // If all let go together, each waits for the path.
      await Promise.resolve();
      if (left === 0) await path.finish();
    };
    return { ...path, signal: life.signal, close: (reason) => void letGo(reason), finish: () => letGo() };
  });
}

/** Passes on the notes that come before the next chunk, and returns that chunk's prefix. */
export async function nextChunk(reader: Reader, onNote: (sealed: Uint8Array) => void): Promise<Uint8Array> {
  for (;;) {
    const prefix = await reader.own(CHUNK_PREFIX);
    const [length, mark = 0] = [readUint(prefix.subarray(0, 4)), prefix[4]];
    if (mark > NOTE_MARK || length > (mark === NOTE_MARK ? MAX_STREAM_NOTE : CHUNK_SIZE))
      throw new PkError('unverified', 'a chunk is malformed');
    if (mark !== NOTE_MARK) return prefix;
    if (length > 0) onNote(await reader.exactly(length));
  }
}
