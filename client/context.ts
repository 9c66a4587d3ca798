// What every operation is given: a platform, settings, and an identity.
import type { Keyring } from '../crypto/keys.js';
import type { SigningKey } from '../crypto/primitives.js';
import { TRANSFER_DEFAULTS } from '../protocol/defaults.js';
import { PkError } from '../protocol/errors.js';
import { HEARTBEAT, type Heartbeat } from '../protocol/extended/session.js';
import type { Channel } from '../protocol/sealing/channel.js';
import type { Freshness } from '../protocol/sealing/checks.js';
import { DAY, MINUTE } from '../protocol/units.js';
import type { Identity } from './identity.js';
import type { Platform } from './platform.js';

/** Times are milliseconds. */
export interface Settings {
  /** For connecting and the handshake. */
  timeout: number;
  /** For a transfer that makes no progress. */
  dataTimeout: number;
  /** How long a cut transfer is retried without progress. */
  retryTime: number;
  heartbeat: Heartbeat;
  ttl: number;
  maxStreamBytes: number;
  maxStreamDuration: number;
  /** The last four are for a call that does not give them. */
  channel: string;
  keep?: number;
  compress?: boolean;
  direct?: boolean;
  /** Only passed on to a machine that joins. `Platform.follow` does the looking. */
  discover?: boolean;
}

/** A context that has no identity yet. */
export type Surroundings = Platform & Settings;

export interface Context<Kind extends Identity = Identity> extends Surroundings {
  identity: Kind;
}

/** What a client uses where its configuration is silent. */
export const DEFAULTS: Settings = {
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

export function keysAt({ identity }: Context, epoch = 0): Keyring {
  const found = identity.keysAt(epoch);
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
  return keysAt(context, context.identity.epoch());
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

export function channelOf(
  context: Context,
  { channel = context.channel, pinned }: CallOptions & { pinned?: boolean },
): Channel {
  return context.identity.channel(pinned && !isPins(channel) ? pinsOf(channel) : channel);
}

export function freshness(context: Context): Freshness {
  return { now: context.now(), ttl: context.ttl };
}

const EXTRAS = '.pk-extras';

/** The channel that holds what goes with a channel's texts, as extras.ts tells. */
export const extrasOf = (channel: string): string => channel + EXTRAS;
export const isExtras = (channel: string): boolean => channel.endsWith(EXTRAS);

const PINS = '.pk-pins';

/** The channel that holds a channel's pins, as pins.ts tells. */
export const pinsOf = (channel: string): string => channel + PINS;
export const isPins = (channel: string): boolean => channel.endsWith(PINS);
