// Saves a clip that is too large for the page straight into a file, where the browser lets a page write one.
import type { Sink } from '../client/content.js';
import { PkError } from '../protocol/errors.js';
import { MAX_SIZE } from './blobs.js';

const browser = window as {
  showSaveFilePicker?(options: { suggestedName: string }): Promise<FileSystemFileHandle>;
};

export const goesToDisk = (size: number): boolean => size > MAX_SIZE && 'showSaveFilePicker' in browser;

/** Call it within a tap. The browser puts the content in place only once `fill` has finished the sink. */
export async function saveToDisk(name: string, fill: (sink: Sink) => Promise<unknown>): Promise<void> {
  const handle = await browser.showSaveFilePicker?.({ suggestedName: name }).catch((error: unknown) => {
    throw error instanceof DOMException && error.name === 'AbortError'
      ? new PkError('aborted', 'cancelled')
      : error;
  });
  if (!handle) throw new PkError('unsupported', 'this browser does not let the page write a file');
  const file = await handle.createWritable();
  try {
    // A copy, since the piece may be a small view of a large buffer that is used again.
    await fill({ write: (piece) => file.write(new Uint8Array(piece)), finish: () => file.close() });
  } catch (error) {
    await file.abort().catch(() => undefined);
    throw error;
  }
}
