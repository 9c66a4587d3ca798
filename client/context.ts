import type { Keyring } from '../crypto/keys.js';
import type { SigningKey } from '../crypto/primitives.js';
import type { Connection } from '../protocol/connection.js';
import { TRANSFER_DEFAULTS } from '../protocol/defaults.js';
import { PkError } from '../protocol/errors.js';
import { HEARTBEAT, type Heartbeat } from '../protocol/extended/session.js';
import type { Reader } from '../protocol/reader.js';
import { channelNamed, type Channel } from '../protocol/sealing/channel.js';
import type { Freshness } from '../protocol/sealing/checks.js';
import type { Spool } from '../protocol/spool.js';
import { DAY, MINUTE } from '../protocol/units.js';
import type { Zlib } from './compression/zlib.js';
import type { Entered } from './connection/opened.js';
import type { Membership } from './devices/membership.js';
import type { Lan } from './direct/attempt.js';

/** All that a client takes from its surroundings. Times are milliseconds. */
export interface Context {
  /** The configuration's, which are the group's first. Content is under those that `keysAt` gives. */
  keys: Keyring;
  /** Absent where there is no place for a device's own keys. */
  membership?: Membership;
  /** Whether the user has said to pin this key of the relay, in place of another. */
  trusts?: (key: Uint8Array) => boolean;
  /** For a link's keys, which admit nobody. Either this context is admitted in their place, or `enter` greets the relay. */
  via?: Context;
  enter?: (connection: Connection, reader: Reader) => Promise<Entered>;
  /** The relay's address, for messages. */
  relay: string;
  /** `signal` bounds the attempt, not the connection. */
  connect(signal: AbortSignal): Promise<Connection>;
  createSpool(): Spool;
  now(): number;
  /** Since any fixed moment, on a clock that is never set. */
  elapsed(): number;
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
  /** What a call that is silent on them does. */
  compress?: boolean;
  direct?: boolean;
  /** Without it, the web's streams compress. */
  zlib?(): Promise<Zlib>;
  /** Absent where no direct path may be tried: in a browser, behind a proxy, or beside a relay on loopback. */
  lan?(): Promise<Lan | undefined>;
  /** This machine's name, for manifests. If it is enrolled, that is the roster's. */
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

/** The keys of content from `epoch`. A machine that is no device has only its configuration's. */
export function keysAt({ keys, membership }: Context, epoch = 0): Keyring {
  const found = membership ? membership.keysAt(epoch) : keys;
  if (found) return found;
  throw new PkError(
    'wrong-key',
    'this device was not given the keys that the group has changed to, or had then',
    {
      advice: 'If they are the newest, run `pk rotate` on a full device',
    },
  );
}

/** The newest keys that this machine knows of. It learns of newer ones when it connects. */
export function currentKeys(context: Context): Keyring {
  return keysAt(context, context.membership?.record?.epoch);
}

export function signerOf({ signer, epoch }: Keyring): SigningKey {
  if (signer) return signer;
  throw epoch
    ? new PkError('denied', 'this device may only read', { advice: '' })
    : new PkError(
        'config',
        "sending needs SignSk, which this configuration lacks. Add it from a client's file",
      );
}

export function channelOf(context: Context, { channel = context.channel }: CallOptions): Channel {
  return channelNamed(context.keys, channel);
}

export function freshness(context: Context): Freshness {
  return { now: context.now(), ttl: context.ttl };
}

const EXTRAS = '.pk-extras';

/** The channel that holds what goes with a channel's texts, as extras.ts tells. */
export const extrasOf = (channel: string): string => channel + EXTRAS;
export const isExtras = (channel: string): boolean => channel.endsWith(EXTRAS);
