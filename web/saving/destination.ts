import type { Sink } from '../../client/content.js';

export interface Wanted {
  /** Safe as a file's name. */
  name: string;
  /** Bytes. For a zip it is the size of the tar, which is about as large. */
  size: number;
  isZip?: boolean;
  /** The relay deletes its copy once the sink is finished. */
  isLastCopy?: boolean;
}

/** Where a file goes. Unless it is finished, the user gets no file. */
export interface Destination extends Sink {
  /** Called once, whether or not it was finished. */
  close(): Promise<void>;
  /** Rejects if the destination fails between two writes. */
  broken?: Promise<never>;
  /** Set if the page itself has the content, once it is finished. */
  held?: Blob;
}
