// The unfinished uploads to links that this relay has seen, running or cut: they take room too.

export interface Unfinished {
  /** Of content. */
  bytes: number;
  /** Set while it waits to be resumed. */
  discard?: () => Promise<void>;
}

export class UnfinishedUploads {
  readonly #byLink = new Map<string, Map<string, Unfinished>>();

  /** By upload. */
  of(id: string): ReadonlyMap<string, Unfinished> {
    return this.#byLink.get(id) ?? new Map();
  }

  add(id: string, upload: string, unfinished: Unfinished): void {
    this.#byLink.set(id, (this.#byLink.get(id) ?? new Map<string, Unfinished>()).set(upload, unfinished));
  }

  /** Unless another has taken its name. Returns whether it was there. */
  forget(id: string, upload: string, unfinished: Unfinished): boolean {
    const uploads = this.#byLink.get(id);
    if (uploads?.get(upload) !== unfinished) return false;
    uploads.delete(upload);
    if (uploads.size === 0) this.#byLink.delete(id);
    return true;
  }

  /** Discards those that are cut, oldest first, until `isEnough`. */
  async discard(id: string, isEnough = (): boolean => false): Promise<void> {
    for (const [upload, unfinished] of [...this.of(id)]) {
      if (isEnough()) return;
      if (unfinished.discard && this.forget(id, upload, unfinished)) await unfinished.discard();
    }
  }
}
