import type { Pieces } from './connection.js';

/** A private place where ciphertext of any size waits: written once, then read any number of times. */
export interface Spool {
  readonly length: number;
  append(bytes: Uint8Array): Promise<void>;
  /** Waits until all that was appended is held, and fails if it cannot be. */
  flush(): Promise<void>;
  read(offset?: number): Pieces;
  close(): Promise<void>;
}
