// What every place that `-o` can name has in common.
import fs from 'node:fs';
import type { Sink } from '../content.js';

export interface Saving extends Sink {
  /** What it has made, once it is finished. */
  readonly paths: string[];
  /** Releases it, and removes what is unfinished. With `mayResume`, what a later paste can use stays. It does not fail. */
  close(mayResume: boolean): Promise<void>;
}

/** For a file that has been synced, or is given up. */
export function closeQuietly(fd: number | undefined): void {
  try {
    if (fd !== undefined) fs.closeSync(fd);
  } catch {
    // The descriptor is released all the same.
  }
}
