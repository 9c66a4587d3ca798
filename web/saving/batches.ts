// Each write to a browser's file or worker has a high fixed cost, so small pieces go together.
import { MiB } from '../../crypto/bytes.js';

export class Batches {
  readonly #put: (batch: Uint8Array<ArrayBuffer>) => Promise<void>;
  readonly #batch = new Uint8Array(MiB);
  #filled = 0;

  /** `put` borrows the batch until it resolves. */
  constructor(put: (batch: Uint8Array<ArrayBuffer>) => Promise<void>) {
    this.#put = put;
  }

  readonly write = async (piece: Uint8Array): Promise<void> => {
    for (let offset = 0; offset < piece.length;) {
      const part = piece.subarray(offset, offset + MiB - this.#filled);
      this.#batch.set(part, this.#filled);
      offset += part.length;
      if ((this.#filled += part.length) === MiB) await this.flush();
    }
  };

  async flush(): Promise<void> {
    const length = this.#filled;
    this.#filled = 0;
    // A browser may copy the whole buffer behind a view, which for a full batch is no more.
    if (length > 0) await this.#put(this.#batch.subarray(0, length));
  }
}
