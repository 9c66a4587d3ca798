import { isatty } from 'node:tty';
import type { Progress } from '../../client/context.js';
import { failure, systemCode } from '../../protocol/errors.js';
import { asPkError, explain } from './advice.js';
import { escapeText } from './escape.js';
import { ProgressLine } from './progress.js';
import { writeTo } from './standard-streams.js';

/** Everything that the command says, other than content. */
export class Reporter {
  /** A person is watching standard error. */
  readonly #watched: boolean;
  readonly #progress = new ProgressLine();
  #said: Promise<unknown> | undefined;

  constructor({ quiet }: { quiet?: boolean }) {
    this.#watched = !quiet && isatty(2);
  }

  /** Writes what the user asked for to standard output. */
  async print(text: string): Promise<void> {
    await writeTo(process.stdout, text).catch((error: unknown) => {
      throw failure('output', 'cannot write the output', error);
    });
  }

  /** A line for a person. Scripts get silence. */
  note(text: string): void {
    if (this.#watched) this.line(text);
  }

  warn(text: string): void {
    this.note(`pk: warning: ${text}`);
  }

  readonly progress = (progress: Progress): void => {
    if (this.#watched) this.#progress.update(progress);
  };

  fail(cause: unknown): void {
    const error = asPkError(cause);
    // A reader such as `head` has had enough, which is no news to anyone.
    if (error.code === 'output' && systemCode(error.cause) === 'EPIPE') return;
    this.line(`pk: ${explain(error)}`);
  }

  /** One line on standard error, whoever is listening. */
  line(text: string): void {
    this.#progress.clear();
    this.#said = writeTo(process.stderr, `${escapeText(text)}\n`).catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#progress.clear();
    await this.#said;
  }
}
