// What the agent and the command need of a system clipboard.
import { SECOND } from '../protocol/units.js';

/** How long the program that owns the clipboard may keep a reader waiting. */
export const OWNER_TIME = 10 * SECOND;

/** A clipboard manager that takes content over does so within this time. */
export const RESTORE_TIME = 2 * SECOND;

/** What pk carries to and from a clipboard. Text is UTF-8, and an image is a PNG. */
export interface Entry {
  kind: 'text' | 'image';
  bytes: Uint8Array;
}

export interface Reading extends Entry {
  /** A clipboard manager or pk put it there. If it is what was there before, nobody has copied. */
  isRestored?: boolean;
}

/** Why a clipboard has nothing to send. */
export type Nothing = 'empty' | 'secret' | 'other-type' | 'too-large';

/** A saved file, which may also be an image. */
export interface FileOffer {
  path: string;
  image?: Uint8Array;
}

export interface ReadOptions {
  /** Without it, a secret is not even read. */
  evenSecret?: boolean;
  /** Ends the wait for the owner. */
  signal?: AbortSignal;
}

/** `overtaken` means that nothing was written, as the write found a new copy. `onChange` has been told of that. */
export type Written = 'written' | 'overtaken';

/** Its methods fail with `clipboard`, naming the tool and, if it is missing, how to get it. */
export interface Clipboard {
  readonly name: string;
  /** Which one of its kind it is, where a user can have several. */
  readonly place?: string;
  read(maxBytes: number, options?: ReadOptions): Promise<Reading | Nothing>;
  write(entry: Entry): Promise<Written>;
  /** Offers it as image, file and path at once, or as the best of those that the platform allows. */
  offer(file: FileOffer): Promise<Written>;
  /** Resolves once `onChange` will be called for each later change, pk's own too. It ends when `signal` aborts. */
  watch(onChange: () => void, onFailure: (error: Error) => void, signal: AbortSignal): Promise<void>;
  /** Whether no other process on this display has claimed `name`, where the system can tell. */
  claim?(name: string): Promise<boolean>;
  /** Lets go of the system. What was written stays on the clipboard. */
  close?(): Promise<void>;
}
