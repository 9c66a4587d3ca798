// A file that the user picks, for a browser that lets a page write one.
import { failure, PkError } from '../../protocol/errors.js';
import { Batches } from './batches.js';
import type { Destination, Wanted } from './destination.js';

type Handle = FileSystemFileHandle & { remove?(): Promise<void> };

const browser = window as { showSaveFilePicker?(options: { suggestedName: string }): Promise<Handle> };

function unwritten(cause: unknown): never {
  throw failure('output', 'the file could not be written. Check that the disk has room', cause);
}

/** Call it soon after a tap. The browser puts the content in place only when the file is closed. */
export async function pickedFile({ name }: Wanted): Promise<Destination | undefined> {
  const handle = await browser.showSaveFilePicker?.({ suggestedName: name }).catch((error: unknown) => {
    if (error instanceof DOMException && error.name === 'AbortError')
      throw new PkError('aborted', 'cancelled');
  });
  if (!handle) return undefined;
  const file = await handle.createWritable().catch(unwritten);
  const batches = new Batches((batch) => file.write(batch).catch(unwritten));
  let isFinished = false;
  return {
    write: batches.write,
    async finish() {
      await batches.flush();
      await file.close().catch(unwritten);
      isFinished = true;
    },
    async close() {
      if (isFinished) return;
      await file.abort().catch(() => undefined);
      // Picking it has made an empty file.
      if ((await handle.getFile()).size === 0) await handle.remove?.();
    },
  };
}
