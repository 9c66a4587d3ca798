import { SECOND } from '../protocol/units.js';

/** One line of the relay's log. It holds no key, content, file name or channel. */
export interface LogEntry {
  /** A stable word, such as `listening` or `refused`. */
  event: string;
  message: string;
  /** The address of the connection that the entry is about. */
  peer?: string;
  /** The name of the entry whose Psk it used. */
  access?: string;
  code?: string;
}

export type Log = (entry: LogEntry) => void;

const BURST = 20;
const PERIOD = 10 * SECOND;

/** Lets 20 entries through every 10 s and counts the rest, so that peers cannot fill a disk with them. */
export class ThrottledLog {
  readonly #log: Log;
  #entries = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Log) {
    this.#log = log;
  }

  write(entry: LogEntry): void {
    this.#timer ??= setTimeout(() => this.flush(), PERIOD);
    if (++this.#entries <= BURST) this.#log(entry);
  }

  flush(): void {
    const suppressed = this.#entries - BURST;
    if (suppressed > 0) this.#log({ event: 'suppressed', message: `${suppressed} more failed connections` });
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#entries = 0;
  }
}
