import { isatty } from 'node:tty';
import type { Progress } from '../../client/context.js';
import { failure, systemCode, type PkError } from '../../protocol/errors.js';
import { asPkError, explain, type Sources } from './advice.js';
import { escapeText } from './escape.js';
import { ProgressLine } from './progress.js';
import { writeTo } from './standard-streams.js';

/** One object of `-json`. docs/json.md lists them. */
export type Report = { event: string } & Record<string, unknown>;

/** Fields that hold Unix milliseconds, and are shown as ISO 8601. */
const TIMES = ['time', 'expires', 'added', 'created', 'lastSeen'];

export function jsonLine(report: object): string {
  const withDates = (name: string, value: unknown): unknown =>
    TIMES.includes(name) && typeof value === 'number' ? new Date(value).toISOString() : value;
  return escapeText(JSON.stringify(report, withDates));
}

/** Everything that the command says, other than content. */
export class Reporter {
  readonly json: boolean;
  /** For the advice after a failure. Whoever reads the settings fills it in. */
  sources: Sources = {};
  readonly #quiet: boolean;
  /** A person is watching standard error. */
  readonly isWatched: boolean;
  readonly #progress = new ProgressLine();
  #said: Promise<unknown> | undefined;

  constructor({ json = false, quiet = false }: { json?: boolean; quiet?: boolean }) {
    this.json = json;
    this.#quiet = quiet;
    this.isWatched = !quiet && !json && isatty(2);
  }

  /** Writes what the user asked for to standard output. */
  async print(text: string): Promise<void> {
    this.#progress.clear();
    await writeTo(process.stdout, text).catch((error: unknown) => {
      throw failure('output', 'cannot write the output', error);
    });
  }

  /** The answer to a question, on standard output: `reports` with -json, else `text`. */
  answer(reports: Report[], text: string): Promise<void> {
    return this.print(this.json ? reports.map((report) => `${jsonLine(report)}\n`).join('') : text);
  }

  /** What was done: `report` with -json, else `text` for a person. `besideContent` keeps it off standard output. */
  async done(report: Report, text?: string, besideContent = false): Promise<void> {
    if (this.json && besideContent) this.line(jsonLine(report));
    else if (this.json) await this.answer([report], '');
    else if (text) this.note(text);
  }

  /** A line for a person. Scripts get silence. */
  note(text: string): void {
    if (this.isWatched) this.line(text);
  }

  /** Lines for a person, which are safe already. */
  async show(text: string): Promise<void> {
    this.#progress.clear();
    if (this.isWatched) await writeTo(process.stderr, `${text}\n`).catch(() => undefined);
  }

  /** Something that happened on the way: an object on standard error with -json, else a line for a person. */
  event(report: Report, text: string): void {
    if (this.json && !this.#quiet) this.line(jsonLine(report));
    else this.note(text);
  }

  /** With `always`, a script is told too. */
  warn(message: string, always = false): void {
    if (this.json && always) this.line(jsonLine({ event: 'warning', message }));
    else if (always && !this.#quiet) this.line(`pk: warning: ${message}`);
    else this.note(`pk: warning: ${message}`);
  }

  readonly progress = (progress: Progress): void => {
    if (this.isWatched) this.#progress.update(progress);
  };

  readonly retrying = ({ message }: PkError): void => this.note(`pk: ${message}. Trying again.`);

  fail(cause: unknown): void {
    const error = asPkError(cause);
    // A reader such as `head` has had enough, which is no news to anyone.
    if (error.code === 'output' && systemCode(error.cause) === 'EPIPE' && !this.json) return;
    const message = explain(error, this.sources);
    this.line(this.json ? jsonLine({ event: 'error', code: error.code, message }) : `pk: ${message}`);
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
