// Where a single relay's store keeps its bytes: on disk, or only for the life of the process.
import type { Pieces } from '../../protocol/connection.js';
import type { Listing } from '../../protocol/extended/messages.js';
import type { Absence, Held } from './rules.js';

/** With `epoch` goes its `signPk`, so that a clip can be checked even if the roster is lost. */
export type ClipRecord = Omit<Listing & Held, 'sequence'> & { signPk?: Uint8Array };

/** A position in a channel, and the channel's depth as of then. */
export interface ClipPosition {
  channel: string;
  sequence: number;
  keep: number;
}

/** What stays of a clip that was its channel's newest, or that a move took. */
export interface Tombstone extends ClipPosition {
  reason: Absence;
  /** Who took which upload. */
  taken?: { upload: string; claim: string };
  time: number;
}

export interface BodyReader {
  read(offset: number): Pieces;
  close(): Promise<void>;
}

export interface Body {
  /** Not async, so that no removal can come between choosing a clip and holding it. */
  hold(): BodyReader;
  /** Those who hold it can read on. */
  remove(): Promise<void>;
  /** As `remove`, but keeps the bytes for an operator to look at. */
  setAside(): Promise<void>;
}

/** A body that is still being written. */
export interface Draft {
  readonly length: number;
  append(bytes: Uint8Array): Promise<void>;
  sync(): Promise<number>;
  /** Only once it has been woken. */
  read(): Pieces;
  /** Makes the body and its record durable. */
  finish(channel: string, record: ClipRecord): Promise<void>;
  /** Gives a finished draft its place, durably. */
  publish(place: ClipPosition): Promise<Body>;
  /** Syncs, and lets go of what only an active upload needs. `wake` takes it back. */
  sleep(): Promise<void>;
  /** `soundLength` says how much of what it reads is whole and verified. It is asked only after a restart. */
  wake(soundLength: (pieces: Pieces) => Promise<number>): Promise<void>;
  discard(): Promise<void>;
}

export interface Inventory {
  /** `record` is absent if it is damaged. */
  clips: (ClipPosition & { record?: ClipRecord; body: Body })[];
  tombstones: Tombstone[];
  drafts: { id: string; draft: Draft; time: number }[];
}

export interface ClipStorage {
  /** Whether its clips outlive the store. */
  readonly durable: boolean;
  /** What an earlier process left. */
  load(): Promise<Inventory>;
  /** Only a `resumable` draft is worth keeping over a restart. */
  create(id: string, resumable: boolean): Promise<Draft>;
  bury(tombstone: Tombstone): Promise<void>;
  forget(tombstone: Tombstone): Promise<void>;
  /** Makes removals and tombstones durable. */
  sync(): Promise<void>;
}
