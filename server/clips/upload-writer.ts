// Takes a body into the store, syncing as it goes: the last sync is then short, and there is something to acknowledge.
import { MiB } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode } from '../../protocol/errors.js';
import type { Peer } from '../peer.js';
import type { ClipStore, Commit, Upload, UploadRequest } from '../store/store.js';

const SYNC_EVERY = 8 * MiB;

export class UploadWriter {
  /** Told how many bytes are durable. */
  onSynced: ((length: number) => Promise<void>) | undefined;
  readonly #upload: Upload;
  readonly #fail: (reason: unknown) => void;
  #synced: number;
  #syncing: Promise<void> | undefined;

  constructor(upload: Upload, fail: (reason: unknown) => void) {
    this.#upload = upload;
    this.#fail = fail;
    this.#synced = upload.length;
  }

  get length(): number {
    return this.#upload.length;
  }

  async append(bytes: Uint8Array): Promise<void> {
    await this.#upload.append(bytes);
    if (this.#isSyncDue()) this.#syncing ??= this.#sync();
  }

  read(): Pieces {
    return this.#upload.read();
  }

  async commit(commit: Commit): Promise<void> {
    await this.settle();
    await this.#upload.commit(commit);
  }

  async settle(): Promise<void> {
    await this.#syncing;
  }

  #isSyncDue(): boolean {
    return this.length - this.#synced >= SYNC_EVERY;
  }

  async #sync(): Promise<void> {
    try {
      do {
        this.#synced = await this.#upload.sync();
        await this.onSynced?.(this.#synced);
      } while (this.#isSyncDue());
      this.#syncing = undefined;
    } catch (error) {
      this.#fail(error);
    }
  }
}

/** Runs `fill`, unless the request resumes a copy that is complete. An upload that is cut is kept for a resume. */
export async function withUpload(
  peer: Peer,
  store: Pick<ClipStore, 'begin'>,
  request: Omit<UploadRequest, 'displace'>,
  fill: (writer: UploadWriter) => Promise<void>,
): Promise<void> {
  const upload = await store.begin({ ...request, displace: peer.close });
  if (upload === 'stored') return;
  const writer = new UploadWriter(upload, peer.fail);
  let wasCut = false;
  try {
    await fill(writer);
  } catch (error) {
    wasCut = hasCode(error, 'connection-lost', 'timeout');
    throw error;
  } finally {
    await writer.settle();
    await upload.close(wasCut);
  }
}
