import { Deadline } from '../io/deadline.js';
import { PkError } from '../protocol/errors.js';
import type { Heartbeat } from '../protocol/extended/session.js';
import { formatDuration, formatSize } from '../protocol/units.js';

/** Times are milliseconds. docs/relay.md gives the defaults. */
export interface RelayLimits {
  maxClients: number;
  maxStrangers: number;
  /** Of a clip's body. `Infinity` for none. */
  maxClipBytes: number;
  /** From connecting to an authenticated request. */
  timeout: number;
  /** For a transfer that makes no progress. */
  dataTimeout: number;
  maxStreamBytes: number;
  maxStreamDuration: number;
  maxWaitingPullers: number;
  /** How long one puller may hold up the others. */
  stallTime: number;
  heartbeat: Heartbeat;
  invitationLife: number;
  /** How long transfers may go on once the relay is told to stop. */
  grace: number;
}

export function checkClipSize(length: number, { maxClipBytes }: RelayLimits): void {
  if (length > maxClipBytes) {
    throw new PkError(
      'too-large',
      `the clip is over the relay's limit of ${formatSize(maxClipBytes)} (-maxlen)`,
    );
  }
}

export function checkStreamSize(sealedBytes: number, { maxStreamBytes }: RelayLimits): void {
  if (sealedBytes > maxStreamBytes) {
    const limit = formatSize(maxStreamBytes);
    throw new PkError('too-large', `the stream is over the relay's limit of ${limit} (MaxStreamBytes)`);
  }
}

export function streamDeadline({ maxStreamDuration }: RelayLimits, fail: (reason: Error) => void): Deadline {
  return new Deadline((limit) => {
    fail(
      new PkError(
        'limit',
        `the stream ran past the relay's limit of ${formatDuration(limit)} (MaxStreamDuration)`,
      ),
    );
  }, maxStreamDuration).start();
}
