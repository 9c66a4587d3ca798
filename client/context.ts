import type { Keyring } from '../crypto/keys.js';
import type { SigningKey } from '../crypto/primitives.js';
import type { Connection } from '../protocol/connection.js';
import { TRANSFER_DEFAULTS } from '../protocol/defaults.js';
import { PkError } from '../protocol/errors.js';
import { HEARTBEAT, type Heartbeat } from '../protocol/extended/session.js';
import { channelNamed, type Channel } from '../protocol/sealing/channel.js';
import type { Freshness } from '../protocol/sealing/checks.js';
import type { Spool } from '../protocol/spool.js';
import { DAY, MINUTE } from '../protocol/units.js';

/** All that a client takes from its surroundings. Times are milliseconds. */
export interface Context {
  keys: Keyring;
  /** The relay's address, for messages. */
  relay: string;
  /** `signal` bounds the attempt, not the connection. */
  connect(signal: AbortSignal): Promise<Connection>;
  createSpool(): Spool;
  now(): number;
  random(length: number): Uint8Array;
  /** Makes the handshake's `r`. By default that asks the relay for its notice. */
  challenge?(): Uint8Array;
  /** For connecting and the handshake. */
  timeout: number;
  /** For a transfer that makes no progress. */
  dataTimeout: number;
  ttl: number;
  maxStreamBytes: number;
  maxStreamDuration: number;
  /** How long a cut transfer is tried again without progress. */
  retryTime: number;
  heartbeat: Heartbeat;
  /** The channel of a call that names none. */
  channel: string;
  keep?: number;
  /** This machine's name, for manifests. */
  device(): string;
}

/** What a client uses where its configuration is silent. */
export const DEFAULTS = {
  ...TRANSFER_DEFAULTS,
  ttl: 7 * DAY,
  retryTime: MINUTE,
  heartbeat: HEARTBEAT,
  channel: '',
};

/** How far a transfer has come. `total` is absent when the size is not known. */
export interface Progress {
  phase: 'encrypting' | 'signing' | 'sending' | 'receiving' | 'writing';
  bytes: number;
  total?: number;
}

/** What every operation accepts. */
export interface CallOptions {
  /** By default the configuration's. '' is the default channel. */
  channel?: string;
  /** Cancels the operation, which then fails with the code `aborted`. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  /** Told when the connection is lost, and the operation starts to try again. */
  onRetry?: (cause: PkError) => void;
  /** Told of what is wrong but does not stop the operation, such as a clip that is skipped. */
  onWarning?: (problem: PkError) => void;
}

export function signerOf({ keys }: Context): SigningKey {
  if (!keys.signer)
    throw new PkError(
      'config',
      "sending needs SignSk, which this configuration lacks. Add it from a client's file",
    );
  return keys.signer;
}

export function channelOf(context: Context, { channel = context.channel }: CallOptions): Channel {
  return channelNamed(context.keys, channel);
}

export function freshness(context: Context): Freshness {
  return { now: context.now(), ttl: context.ttl };
}
