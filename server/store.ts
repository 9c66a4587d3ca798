import type { Pieces } from '../protocol/connection.js';

export interface ClipFacts {
  /** The blob's signature. */
  head: Uint8Array;
  /** Unix milliseconds, by the sender's clock. */
  time: number;
}

export interface StoredClip extends ClipFacts {
  length: number;
}

/** A clip on its way in. It replaces nothing until it is committed. */
export interface Upload {
  append(bytes: Uint8Array): Promise<void>;
  commit(facts: ClipFacts): Promise<void>;
  /** Discards the upload unless it was committed. */
  close(): Promise<void>;
}

/** A clip that stays readable until it is closed, even if another replaces it. */
export interface OpenClip {
  readonly clip: StoredClip;
  read(): Pieces;
  /** Deletes a claimed clip. */
  consume(): Promise<void>;
  close(): Promise<void>;
}

export interface ClipStore {
  begin(): Promise<Upload>;
  /** Fails with `empty`, or with `busy` if the clip is wanted for a claim and another has it. */
  open(wanted: { claim: boolean }): Promise<OpenClip>;
  usage(): Promise<{ clips: number; bytes: number }>;
  close(): Promise<void>;
}
