// The unfinished uploads to links that this relay has seen, running or cut: they take room too.

export interface Unfinished {
  /** Of content. */
  bytes: number;
  /** Set while it waits to be resumed. */
  discard?: () => Promise<void>;
}

export class Intakes {
  readonly #byLink = new Map<string, Map<string, Unfinished>>();

  /** By upload. */
  of(id: string): Map<string, Unfinished> {
    const uploads = this.#byLink.get(id) ?? new Map<string, Unfinished>();
    this.#byLink.set(id, uploads);
    return uploads;
  }

  /** Discards those that are cut, oldest first, until `isEnough`. */
  async discard(id: string, isEnough = (): boolean => false): Promise<void> {
    const uploads = this.of(id);
    for (const [upload, { discard }] of [...uploads]) {
      if (isEnough()) return;
      if (!discard || uploads.get(upload)?.discard !== discard) continue;
      uploads.delete(upload);
      await discard();
    }
    if (uploads.size === 0) this.#byLink.delete(id);
  }
}
