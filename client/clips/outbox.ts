// A named channel's clip on its way out: sealed once, and kept until the relay has acknowledged it.
import { Scratch } from '../../crypto/bytes.js';
import type { SigningKey } from '../../crypto/primitives.js';
import { untilAborted } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { CHUNK_RECORD, CHUNK_SIZE } from '../../protocol/extended/chunks.js';
import type { Reader } from '../../protocol/reader.js';
import type { ChunkedContent } from '../../protocol/sealing/chunked.js';
import type { Body } from './upload.js';

/** Chunks. The relay acknowledges within 16, and the rest keep the connection busy meanwhile. */
const WINDOW = 24;

export class Outbox implements Body {
  readonly #content: ChunkedContent;
  readonly #signer: SigningKey;
  readonly #input: Reader;
  readonly #held: { record: Uint8Array; scratch: Scratch }[] = [];
  readonly #spare: Scratch[] = [];
  #firstHeld = 0;
  /** The chunks before this one are no longer being written to the connection. */
  #written = 0;
  #acknowledged = 0;
  #ended = false;
  /** It outlives a connection, since the input cannot be asked twice. */
  #sealing: Promise<void> | undefined;
  #onRoom: (() => void) | undefined;

  /** `first` is the first chunk's content, which has been read from `input` already. */
  constructor(content: ChunkedContent, signer: SigningKey, input: Reader, first: Uint8Array) {
    this.#content = content;
    this.#signer = signer;
    this.#input = input;
    this.#seal(first);
  }

  #seal(bytes: Uint8Array): void {
    const scratch = this.#spare.pop() ?? new Scratch();
    this.#ended = bytes.length < CHUNK_SIZE;
    this.#held.push({ record: this.#content.sealChunk(this.#signer, bytes, this.#ended, scratch), scratch });
  }

  /** Seals the next chunk, unless that is under way. */
  #fill(): Promise<void> {
    this.#sealing ??= this.#input.upTo(CHUNK_SIZE).then((bytes) => {
      this.#seal(bytes);
      this.#sealing = undefined;
    });
    return this.#sealing;
  }

  async *from(offset: number, signal: AbortSignal, onIdle: () => void): AsyncIterable<Uint8Array> {
    const first = offset / CHUNK_RECORD;
    if (first < this.#firstHeld) {
      throw new PkError(
        'not-stored',
        'the relay has lost the part of the clip that it had, so the copy cannot go on',
      );
    }
    this.acknowledge(offset);
    for (this.#written = this.#acknowledged = first; ; this.#written++) {
      this.#release();
      while (this.#written === this.#firstHeld + this.#held.length) {
        if (this.#ended) return;
        if (this.#held.length < WINDOW) onIdle();
        await untilAborted(this.#held.length < WINDOW ? this.#fill() : this.#room(), signal);
        this.#release();
      }
      const next = this.#held[this.#written - this.#firstHeld];
      if (next) yield next.record;
    }
  }

  acknowledge(offset: number): void {
    const chunks = offset / CHUNK_RECORD;
    if (!Number.isInteger(chunks) || chunks > this.#firstHeld + this.#held.length - Number(this.#ended)) {
      throw new PkError('protocol', 'the relay acknowledged what was not sent');
    }
    this.#acknowledged = Math.max(this.#acknowledged, chunks);
    this.#onRoom?.();
  }

  #room(): Promise<void> {
    return new Promise((resolve) => (this.#onRoom = resolve));
  }

  #release(): void {
    const count = Math.min(this.#acknowledged, this.#written) - this.#firstHeld;
    for (const { scratch } of this.#held.splice(0, count)) this.#spare.push(scratch);
    this.#firstHeld += count;
  }
}
