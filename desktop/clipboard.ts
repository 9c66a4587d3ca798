// What the agent and the command need of a system clipboard.
import { SECOND } from '../protocol/units.js';

/** How long the program that owns the clipboard may keep a reader waiting. */
export const OWNER_TIME = 10 * SECOND;

/** A clipboard manager that takes content over does so within this time. */
export const RESTORE_TIME = 2 * SECOND;

/** What pk carries to and from a clipboard. */
export interface Entry {
  kind: 'text' | 'image' | 'files';
  /** A text in UTF-8, an image in its own format, or the files' paths as text. */
  bytes: Uint8Array;
  /** A text with its formatting, in UTF-8. */
  html?: Uint8Array;
  /** Of the files. */
  paths?: string[];
}

export interface Reading extends Entry {
  /** A clipboard manager or pk put it there. If it is what was there before, nobody has copied. */
  isRestored?: boolean;
  /**
   * The desktop itself offers it, in one type. GNOME does that with its own copies, such as screenshots, and with what a
   * program had copied when it quit. In the second case any mark of a secret is gone.
   */
  isFromDesktop?: boolean;
  /** How many media types it is offered in, where the system lists them. */
  typeCount?: number;
  /** What else it is offered as, and so may be offered as again: the text of files, or the PNG of a GIF. */
  otherForms?: Entry[];
  /** It is what is selected, and the clipboard beside it is as it was. */
  isSelection?: boolean;
  /** The names of the program that copied, in lower case. */
  apps?: string[];
}

/** Why a clipboard has nothing to send. It is `cleared` only if a program emptied it, and did not just exit. */
export type Nothing = 'empty' | 'cleared' | 'secret' | 'other-type' | 'too-large';

/** Saved files and folders. One alone may also be an image. */
export interface SavedFiles {
  paths: string[];
  image?: Uint8Array;
}

export type Selection = 'clipboard' | 'primary';

export interface ReadOptions {
  /** Without it, a secret gives `secret`. */
  evenSecret?: boolean;
  /**
   * For a watcher, on a system that may offer a copy again in a poorer form. It is given a secret's forms, to know them
   * by. Readings then have `otherForms` too. Without it, a secret is not even read.
   */
  onSecret?: (forms: Entry[]) => void;
  /** Also read a text's HTML, if the two fit in the limit together. */
  withHtml?: boolean;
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
  /** Whether its readings have `apps`. */
  readonly namesApps?: boolean;
  read(maxBytes: number, options?: ReadOptions): Promise<Reading | Nothing>;
  write(entry: Entry): Promise<Written>;
  /** Offers it as image, file and path at once, or as the best of those that the platform allows. */
  offer(file: SavedFiles): Promise<Written>;
  /** Empties it. */
  clear(): Promise<unknown>;
  /** Resolves once no change from before the call is yet to be announced, where announcing is put off. */
  catchUp?(): Promise<unknown>;
  /** Whether the user is still selecting, where the system can tell. */
  isSelecting?(): Promise<boolean>;
  /** Resolves once `onChange` will be called for each later change, pk's own too. It ends when `signal` aborts. */
  watch(onChange: () => void, onFailure: (error: Error) => void, signal: AbortSignal): Promise<void>;
  /** Whether no other process on this display has claimed `name`, where the system can tell. */
  claim?(name: string): Promise<boolean>;
  /** Lets go of the system. What was written stays on the clipboard. */
  close?(): Promise<void>;
}
