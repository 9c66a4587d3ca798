// Sends the window's chunks down one path, to the pullers that have chosen it.
import { MiB } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import type { Path } from './path.js';
import type { Window } from './window.js';

/** How far a path may run ahead of its acknowledgements, besides what its round trip calls for. */
export const LEAST_ROOM = 8 * MiB;

export interface Fed {
  /** The first chunk that it has not acknowledged. */
  next: number;
  /** Tells it which chunk comes next on its path. */
  announce(at: number): void;
}

export class Feed {
  readonly pullers = new Set<Fed>();
  /** The next chunk to send. */
  cursor = 0;
  wake = (): void => undefined;
  readonly #window: Window;
  readonly #elapsed: () => number;
  #room = LEAST_ROOM;
  /** The one chunk that is being timed. */
  #probe: { index: number; sentAt: number; acknowledged: number } | undefined;
  #quickest = Infinity;

  /** A path that fails shows it to its reader, who may first have a note or a refusal to read. */
  constructor(path: Path, window: Window, elapsed: () => number) {
    this.#window = window;
    this.#elapsed = elapsed;
    onAbort(path.signal, () => this.wake());
    this.#run(path).catch(() => undefined);
  }

  async #run(path: Path): Promise<void> {
    const window = this.#window;
    for (let expected = 0; !path.signal.aborted;) {
      const slowest = Math.min(...[...this.pullers].map(({ next }) => next));
      const acknowledged = window.offsetOf(slowest);
      this.#measure(slowest, acknowledged);
      const index = Math.max(this.cursor, slowest);
      if (index === Infinity || window.offsetOf(index) - acknowledged >= this.#room || !window.has(index)) {
        await new Promise<void>((resolve) => (this.wake = resolve));
        continue;
      }
      if (index !== expected) for (const puller of this.pullers) puller.announce(index);
      expected = this.cursor = index + 1;
      this.#probe ??= { index, sentAt: this.#elapsed(), acknowledged };
      await window.lend(index, (record) => path.write(record));
    }
  }

  /**
   * Twice what the path delivers in its quickest round trip keeps it full. Any more would only wait in buffers,
   * where it takes memory at both ends and holds up the notes behind it.
   */
  #measure(slowest: number, acknowledged: number): void {
    const probe = this.#probe;
    if (!probe || slowest <= probe.index) return;
    this.#probe = undefined;
    if (slowest === Infinity) return;
    const took = Math.max(this.#elapsed() - probe.sentAt, 1);
    this.#quickest = Math.min(this.#quickest, took);
    this.#room = LEAST_ROOM + (2 * (acknowledged - probe.acknowledged) * this.#quickest) / took;
  }
}
