// Receives a clip into a file of the user's, by the best way that this browser has. Both pages save only through here.
import { deliver, type Sink } from '../../client/content.js';
import type { CallOptions } from '../../client/context.js';
import { MAX_HELD_BY_PAGE } from '../../client/links/page-limit.js';
import { hasCode } from '../../protocol/errors.js';
import { BlobBuilder, checkSize, piecesOfBlob, SMALL } from '../blobs.js';
import { download } from '../download.js';
import { transferring } from '../transfers.js';
import type { Destination, Wanted } from './destination.js';
import { pickedFile } from './picked-file.js';
import { keepsFailedDownloads, streamedDownload } from './streamed-download.js';

/** Writes a clip's content to `sink`, and finishes it. */
export type Supply = (sink: Sink, call: CallOptions) => Promise<unknown>;

export const supplyOf =
  (content: Blob): Supply =>
  (sink, { signal }) =>
    deliver(piecesOfBlob(content), sink, signal);

export interface Received {
  /** Set if the page has the content, and so can save it again. */
  held?: Blob;
  /** It is whole, but the relay did not say that it has deleted its copy. */
  isUnconfirmed: boolean;
}

let mayUseWorker = true;

/** For the page of pk ui. A worker would outlive it, on a port that any program can take. */
export function doWithoutWorker(): void {
  mayUseWorker = false;
}

function inMemory(size: number): Destination {
  checkSize(size);
  const builder = new BlobBuilder();
  const destination: Destination = {
    write: (piece) => builder.write(piece),
    finish: () => builder.finish().then(() => void (destination.held = builder.blob)),
    close: () => builder.close(),
  };
  return destination;
}

async function destinationFor(wanted: Wanted): Promise<Destination> {
  if (wanted.size <= (keepsFailedDownloads() ? MAX_HELD_BY_PAGE : SMALL)) return inMemory(wanted.size);
  const streamed = mayUseWorker ? await streamedDownload(wanted) : undefined;
  return streamed ?? (await pickedFile(wanted)) ?? inMemory(wanted.size);
}

async function receiveInto(destination: Destination, supply: Supply, call: CallOptions): Promise<Received> {
  const state = { isWhole: false };
  const sink: Sink = {
    write: (piece) => destination.write(piece),
    finish: () => destination.finish().then(() => void (state.isWhole = true)),
  };
  const breaking = new AbortController();
  destination.broken?.catch((error: unknown) => breaking.abort(error));
  const signal = AbortSignal.any([breaking.signal, ...(call.signal ? [call.signal] : [])]);
  try {
    await supply(sink, { ...call, signal });
    return { held: destination.held, isUnconfirmed: false };
  } catch (error) {
    if (state.isWhole) return { held: destination.held, isUnconfirmed: hasCode(error, 'unconfirmed') };
    throw signal.aborted ? signal.reason : error;
  } finally {
    await destination.close().catch(() => undefined);
  }
}

/** For content that the page shows or copies. */
export async function hold(size: number, supply: Supply, call: CallOptions): Promise<Required<Received>> {
  const { held = new Blob(), isUnconfirmed } = await receiveInto(inMemory(size), supply, call);
  return { held, isUnconfirmed };
}

/** Call it within a tap. If it fails, the user has no file, or is told that what there is must be deleted. */
export async function save(wanted: Wanted, supply: Supply): Promise<Received> {
  const received = await transferring(`Receiving ${wanted.name}`, async (call) =>
    receiveInto(await destinationFor(wanted), supply, call),
  );
  if (received.held) download(received.held, wanted);
  return received;
}
