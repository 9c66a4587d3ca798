// The clip store: one of the relay's two seams. tests/support/store-contract.ts states what any must do.
import type { VerifyingKey } from '../../crypto/primitives.js';
import type { Pieces } from '../../protocol/connection.js';
import type { Listing } from '../../protocol/extended/messages.js';
import { HOUR, MINUTE } from '../../protocol/units.js';
import type { Log } from '../log.js';

/** Of one group's store. Times are milliseconds. */
export interface StoreLimits {
  maxBytes: number;
  maxChannels: number;
  maxClips: number;
  /** `Infinity` for none. */
  maxAge: number;
  /** How long an upload that was cut waits to be resumed. */
  uploadLife: number;
  /** How long a move is remembered, for a client that missed the answer. */
  moveMemory: number;
}

export const FIXED_STORE_LIMITS = {
  maxChannels: 10_000,
  maxClips: 100_000,
  uploadLife: HOUR,
  moveMemory: 10 * MINUTE,
};

/** What a sender says of a clip, once its body has verified. */
export interface Commit extends Pick<Listing, 'time' | 'once' | 'automatic' | 'manifest'> {
  ttl?: number;
  keep?: number;
  /** The sequences of deliberate clips that an automatic one may push out. */
  replaces?: number[];
}

/** Ends the connection that held an upload or a claim until its client came back on another. */
export type Displace = (reason: Error) => void;

export interface UploadRequest {
  channel: string;
  head: Uint8Array;
  /** Of the body, if it is known. */
  length?: number;
  resume?: boolean;
  /** Keep the start of a blob that is cut, as that of chunks always is. piknik's clients never come back for it. */
  keepsBlob?: boolean;
  /** Set unless the clip is under the group's first keys. A link's have no epoch. */
  keys?: { epoch?: number; verifier: VerifyingKey };
  /** Awaited as the last step before the clip takes its place. If it fails, so does the commit. */
  guard?: () => Promise<void>;
  displace: Displace;
}

/** A clip on its way in. It replaces nothing until it is committed. */
export interface Upload {
  /** The bytes so far: those of an earlier connection too. */
  readonly length: number;
  /** Fails with `store-full`. */
  append(bytes: Uint8Array): Promise<void>;
  /** All the bytes so far, of an upload that was resumed. Nothing may be appended after it. */
  read(): Pieces;
  /** Returns how many bytes are now durable. It may overlap `append`. */
  sync(): Promise<number>;
  /** Resolves once the clip is durable. */
  commit(commit: Commit): Promise<void>;
  /** Unless it was committed, the upload is discarded or, if `resumable`, kept for a while. */
  close(resumable: boolean): Promise<void>;
}

export interface ClipRequest {
  channel: string;
  /** With neither of these, the channel's current clip is meant. */
  item?: number;
  sequence?: number;
  move?: boolean;
  peek?: boolean;
  /** The client may not delete, so a read-once clip is `denied`. */
  readOnly?: boolean;
  /** The client has the keys of this epoch alone, so an earlier clip is not there for it. */
  since?: number;
  /** Names the reader, across its connections. */
  claim: string;
  displace: Displace;
}

/** A clip that stays readable until it is closed, even if another replaces it. */
export interface OpenClip {
  readonly clip: Listing;
  readonly claimed: boolean;
  read(offset: number): Pieces;
  /** Deletes a claimed clip, durably. */
  consume(): Promise<void>;
  /** Frees the claim, if there still is one. */
  close(): Promise<void>;
}

/** A channel's clips in the order of their arrival. None of them is claimed. */
export interface Feed {
  /** The sequence that it starts after. */
  readonly after: number;
  next(signal: AbortSignal): Promise<OpenClip>;
  close(): Promise<void>;
}

export interface ChannelSummary {
  channel: string;
  clips: number;
  bytes: number;
  keep: number;
  newest: Listing;
}

/** Channels are ids in hex, and '' is the default channel. */
export interface ClipStore {
  /** A resume of a copy that was completed gives `stored`. */
  begin(request: UploadRequest): Promise<Upload | 'stored'>;
  /** Fails with `empty`, `expired` or `busy`. A claim that was already confirmed gives `consumed`. */
  open(request: ClipRequest): Promise<OpenClip | 'consumed'>;
  /** Calls `listener` whenever `open` might give another answer. Returns a function that stops that. */
  subscribe(channel: string, listener: () => void): () => void;
  watch(channel: string, after?: number): Promise<Feed>;
  /** Newest first. */
  history(channel: string): Promise<Listing[]>;
  /** Those that hold a clip. */
  channels(): Promise<ChannelSummary[]>;
  clear(channel: string): Promise<void>;
  /** `bytes` includes unfinished uploads. */
  usage(): Promise<{ clips: number; bytes: number }>;
  close(): Promise<void>;
}

/** What a single relay's store is opened with. */
export interface StoreOptions {
  verifier: VerifyingKey;
  limits: StoreLimits;
  now: () => number;
  log: Log;
}
