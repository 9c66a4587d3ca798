import type { SingleBar } from 'cli-progress';
import type { Progress } from '../../client/context.js';
import { formatDuration, formatSize, SECOND } from '../../protocol/units.js';
import { withErrorsHeard } from './standard-streams.js';

/** A transfer that ends sooner shows nothing, and never loads the library. */
const DELAY = 500;

/** One line on standard error that shows a long transfer's phase, size and speed, and is erased at the end. */
export class ProgressLine {
  #latest: Progress | undefined;
  #phaseStart = { time: 0, bytes: 0 };
  #timer: NodeJS.Timeout | undefined;
  #bar: SingleBar | undefined;

  update(progress: Progress): void {
    if (progress.phase !== this.#latest?.phase)
      this.#phaseStart = { time: Date.now(), bytes: progress.bytes };
    this.#latest = progress;
    this.#timer ??= setTimeout(() => void this.#show(), DELAY);
  }

  /** Erases the line. A later update brings it back. */
  clear(): void {
    clearTimeout(this.#timer);
    this.#bar?.stop();
    this.#timer = this.#bar = undefined;
  }

  async #show(): Promise<void> {
    const timer = this.#timer;
    const { SingleBar } = (await import('cli-progress')).default;
    if (this.#timer !== timer) return;
    // With `linewrap` the library cuts the line to fit, and leaves the terminal's modes alone.
    this.#bar = new SingleBar({
      stream: withErrorsHeard(process.stderr),
      format: () => this.#text(),
      clearOnComplete: true,
      linewrap: true,
      fps: 5,
    });
    this.#bar.start(1, 0);
  }

  #text(): string {
    if (!this.#latest) return '';
    const { phase, bytes, total } = this.#latest;
    const speed =
      ((bytes - this.#phaseStart.bytes) / Math.max(Date.now() - this.#phaseStart.time, 1)) * SECOND;
    const rate = `${formatSize(speed)}/s`;
    if (!total || bytes > total) return `${phase} ${formatSize(bytes)}, ${rate}`;
    const bar = '#'.repeat(Math.floor((20 * bytes) / total)).padEnd(20, '-');
    const left = speed > 0 ? `, ${formatDuration(((total - bytes) / speed) * SECOND)} left` : '';
    return `${phase} [${bar}] ${formatSize(bytes)} of ${formatSize(total)}, ${rate}${left}`;
  }
}
