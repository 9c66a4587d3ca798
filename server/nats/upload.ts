// An upload that any relay can resume. One of a single piece needs no document: it is written at its commit.
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import { formatOf } from '../../protocol/extended/clip-format.js';
import { displaced } from '../store/rules.js';
import type { Commit, Upload, UploadRequest } from '../store/store.js';
import { BodyWriter, PIECE_SIZE } from './bodies.js';
import type { UploadDocument } from './channel.js';
import type { Cluster } from './cluster.js';
import { freshId, LEASE } from './leases.js';

/** What an upload needs from its store. */
export interface Destination {
  key: string;
  now(): number;
  /** Throws unless there is room for an upload of `total` bytes, of which `counted` are in its document. */
  checkRoom(total: number, counted: number): void;
  commit(body: string, length: number, commit: Commit): Promise<void>;
}

export async function beginUpload(
  cluster: Cluster,
  request: UploadRequest,
  destination: Destination,
): Promise<Upload> {
  const { documents, bodies, leases } = cluster;
  const { key } = destination;
  const hold = freshId();
  const isResumable = formatOf(request.channel) === 'chunks';
  const { keepsBlob } = request;

  const earlier = request.resume
    ? await documents.update<UploadDocument, UploadDocument | undefined>(key, (found) =>
        found && (found.isResumable || found.keepsBlob)
          ? { value: { ...found, hold }, result: found }
          : { result: undefined },
      )
    : undefined;
  const body = earlier?.body ?? freshId();
  let counted = earlier?.length ?? 0;
  let hasDocument = earlier !== undefined;
  let isCommitted = false;
  if (request.length) destination.checkRoom(request.length, counted);
  const releases = [leases.hold(hold), leases.hold(body)];
  const writer = new BodyWriter(
    (index, piece) => bodies.put(body, index, piece),
    counted - (counted % CHUNK_RECORD),
  );

  /** It fails if another connection has taken the upload over. */
  const note = async (length: number): Promise<void> => {
    await documents.update<UploadDocument, undefined>(key, (found) => {
      if (hasDocument && found?.hold !== hold) throw displaced();
      if (found && found.body !== body) bodies.condemn(found.body);
      return {
        value: { body, length, hold, isResumable, keepsBlob, time: destination.now() },
        result: undefined,
      };
    });
    hasDocument = true;
    counted = length;
  };
  const sync = async (): Promise<number> => {
    const length = await writer.flush();
    if (hasDocument) await note(length);
    return length;
  };

  return {
    get length() {
      return writer.length;
    },
    async append(bytes) {
      destination.checkRoom(writer.length + bytes.length, counted);
      if (!hasDocument && writer.length + bytes.length >= PIECE_SIZE) await note(0);
      await writer.append(bytes);
    },
    async *read() {
      await writer.flush(true);
      yield* bodies.read(body, 0, writer.length);
    },
    sync,
    async commit(commit) {
      const began = performance.now();
      await Promise.all([
        writer.flush(true),
        bodies.putRecord(body, { head: request.head, time: commit.time, manifest: commit.manifest }),
      ]);
      // A body that a document names is safe from collection, so this shows that it is still whole.
      if (hasDocument) await note(counted);
      await destination.commit(body, writer.length, commit);
      isCommitted = true;
      // If this relay was out of touch for long, another may have collected the body meanwhile.
      if (performance.now() - began > LEASE) await bodies.record(body);
    },
    async close(resumable) {
      try {
        if (!isCommitted && resumable && (isResumable || keepsBlob) && hasDocument) {
          await sync();
          return;
        }
        // A commit that failed may still have happened, so the collector decides, by the documents.
        if (!isCommitted && writer.length > 0) bodies.condemn(body);
        if (!hasDocument) return;
        await documents.update<UploadDocument, undefined>(key, (found) =>
          found?.hold === hold ? { value: undefined, result: undefined } : { result: undefined },
        );
      } catch {
        // What stays is swept away once nobody holds it.
      } finally {
        for (const release of releases) release();
      }
    },
  };
}
