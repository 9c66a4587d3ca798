// The uploads of a single relay's store, active or waiting to be resumed, and the room that they take.
import type { Pieces } from '../../protocol/connection.js';
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import { formatOf } from '../../protocol/extended/clip-format.js';
import { displaced, uploadId } from './rules.js';
import type { ClipStorage, Draft, Inventory } from './storage.js';
import type { Commit, Displace, Upload, UploadRequest } from './store.js';

/** What an upload needs from its store. */
export interface Destination {
  wasStored(): Promise<boolean>;
  /** Throws unless this upload may grow by `more` bytes, to `total`. */
  checkRoom(more: number, total: number): void;
  soundLength(pieces: Pieces): Promise<number>;
  commit(draft: Draft, commit: Commit): Promise<void>;
}

interface Active {
  displace: Displace;
  closed: Promise<void>;
}

export class LocalUploads {
  /** What the uploads hold. */
  bytes = 0;
  readonly #storage: ClipStorage;
  readonly #now: () => number;
  readonly #active = new Map<string, Active>();
  readonly #sleeping = new Map<string, { draft: Draft; time: number }>();

  constructor(storage: ClipStorage, now: () => number, found: Inventory['drafts']) {
    this.#storage = storage;
    this.#now = now;
    for (const { id, draft, time } of found) this.#park(id, draft, time);
  }

  async begin(request: UploadRequest, destination: Destination): Promise<Upload | 'stored'> {
    const id = uploadId(request.channel, request.head);
    for (let earlier; (earlier = this.#active.get(id)); await earlier.closed) earlier.displace(displaced());
    let markClosed = (): void => undefined;
    this.#active.set(id, {
      displace: request.displace,
      closed: new Promise((resolve) => (markClosed = resolve)),
    });

    const isChunks = formatOf(request.channel) === 'chunks';
    const isResumable = isChunks || request.keepsBlob === true;
    let draft = this.#unpark(id);
    let reserved = 0;
    const reserve = (total: number): void => {
      if (total <= reserved) return;
      destination.checkRoom(total - reserved, total);
      this.bytes += total - reserved;
      reserved = total;
    };
    const unreserve = (): void => {
      this.bytes -= reserved;
      reserved = 0;
    };
    const close = async (resumable: boolean): Promise<void> => {
      const unfinished = draft;
      draft = undefined;
      try {
        const isWorthKeeping =
          resumable && unfinished?.length && (!isChunks || unfinished.length % CHUNK_RECORD === 0);
        if (
          isWorthKeeping &&
          (await unfinished.sleep().then(
            () => true,
            () => false,
          ))
        )
          this.#park(id, unfinished, this.#now());
        else await unfinished?.discard();
      } finally {
        unreserve();
        this.#active.delete(id);
        markClosed();
      }
    };

    try {
      if (request.resume && (await destination.wasStored()))
        return await close(false).then(() => 'stored' as const);
      reserve(draft?.length ?? 0);
      // An announced length earns an early refusal, but no room: only bytes that have arrived do.
      if (request.length && request.length > reserved)
        destination.checkRoom(request.length - reserved, request.length);
      if (draft && request.resume) {
        // A blob has one signature, so nothing can be said of its start. It is verified once it is whole.
        const { length } = draft;
        await draft.wake((pieces) => (isChunks ? destination.soundLength(pieces) : Promise.resolve(length)));
      } else {
        await draft?.discard();
        draft = await this.#storage.create(id, isResumable);
      }
    } catch (error) {
      await close(false);
      throw error;
    }

    const opened = draft;
    return {
      get length() {
        return opened.length;
      },
      async append(bytes) {
        reserve(opened.length + bytes.length);
        await opened.append(bytes);
      },
      read: () => opened.read(),
      sync: () => opened.sync(),
      async commit(commit) {
        await destination.commit(opened, commit);
        draft = undefined;
        unreserve();
      },
      close: (resumable) => close(resumable && isResumable),
    };
  }

  /** Discards the uploads that have been asleep since before `time`. */
  async discardBefore(time: number): Promise<void> {
    for (const [id, sleeper] of this.#sleeping) {
      if (sleeper.time >= time) continue;
      // Marked active, so that a resume waits until the file is gone.
      const closed = this.#unpark(id)?.discard() ?? Promise.resolve();
      this.#active.set(id, {
        displace: () => undefined,
        closed: closed.catch(() => undefined).then(() => void this.#active.delete(id)),
      });
      await closed;
    }
  }

  #park(id: string, draft: Draft, time: number): void {
    this.#sleeping.set(id, { draft, time });
    this.bytes += draft.length;
  }

  #unpark(id: string): Draft | undefined {
    const draft = this.#sleeping.get(id)?.draft;
    this.#sleeping.delete(id);
    this.bytes -= draft?.length ?? 0;
    return draft;
  }
}
