// The whole of the user's terminal, wherever the standard streams lead.
import fs from 'node:fs';
import readline, { type Key } from 'node:readline';
import tty from 'node:tty';
import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { SIGNAL_KEYS, signalJob } from './signal-keys.js';

// The alternate screen, no wrapping, and marks around what is pasted.
const ENTER = '\x1b[?1049h\x1b[?7l\x1b[?2004h';
const LEAVE = '\x1b[?2004l\x1b[?7h\x1b[m\x1b[?1049l';

/** How many milliseconds tell the Esc key from the start of another's sequence. */
const ESCAPE_TIME = 100;

const IS_WINDOWS = process.platform === 'win32';
/** Those that stop or end a process, and that the command does not turn into an abort. */
const OTHER_SIGNALS: NodeJS.Signals[] = IS_WINDOWS ? [] : ['SIGTSTP', 'SIGQUIT', 'SIGUSR2', 'SIGALRM'];

export interface Size {
  columns: number;
  rows: number;
}

export interface Frame {
  /** They are written as they are. */
  lines: string[];
  /** The cursor's column in the first line, from 0. */
  cursor: number;
}

export interface Program {
  frame(size: Size): Frame;
  /** What is pasted comes only as text, so a line's end in it is not Enter. */
  onText(text: string): void;
  /** As in `up`, `return` or `ctrl-d`. */
  onKey(name: string): void;
}

/** At an ordinary exit Node resets the terminal, and if that has gone it aborts, dumping the keys in a core file. */
function hangUp(): void {
  process.removeAllListeners('SIGHUP').kill(process.pid, 'SIGHUP');
}

export class Screen {
  readonly #input: tty.ReadStream;
  readonly #output: tty.WriteStream;
  #program: Program | undefined;
  #isEntered = false;
  /** What the terminal shows. Only lines that differ are sent. */
  #shown: string[] = [];
  #isDrawDue = false;

  /** Fails if there is no terminal. It changes nothing yet. */
  constructor(advice: string) {
    if (process.env.TERM === 'dumb')
      throw new PkError('input', 'this terminal cannot move its cursor', { advice });
    try {
      this.#input = new tty.ReadStream(fs.openSync(IS_WINDOWS ? '\\\\.\\CONIN$' : '/dev/tty', 'r+'));
      this.#output = new tty.WriteStream(fs.openSync(IS_WINDOWS ? '\\\\.\\CONOUT$' : '/dev/tty', 'r+'));
    } catch (cause) {
      throw new PkError('input', 'there is no terminal to draw on (over SSH, use ssh -t)', { cause, advice });
    }
  }

  /** Shows `program` until `outcome` settles. However that ends, the terminal is as it was. */
  async run<Result>(program: Program, outcome: Promise<Result>, signal: AbortSignal): Promise<Result> {
    const passOn = (name: NodeJS.Signals): void => this.#raise(name, () => process.kill(process.pid, name));
    const listeners = Object.entries({
      exit: () => this.#leave(),
      SIGWINCH: () => this.#resized(),
      ...Object.fromEntries(OTHER_SIGNALS.map((name) => [name, passOn])),
    });
    const ended = new Promise<never>((_, reject) => {
      const onClosed = (): void => {
        if (!IS_WINDOWS) process.once('exit', hangUp);
        reject(new PkError('input', 'the terminal was closed'));
      };
      this.#input.on('end', onClosed).on('error', onClosed);
      this.#output.on('error', onClosed);
      onAbort(signal, reject);
    });
    try {
      for (const [name, listener] of listeners) process.on(name, listener);
      this.#program = program;
      this.#enter();
      this.#readKeys(program);
      return await Promise.race([outcome, ended]);
    } finally {
      this.#leave();
      this.#input.destroy();
      for (const [name, listener] of listeners) process.off(name, listener);
    }
  }

  /** Draws once, after all that is happening now. */
  redraw(): void {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    setImmediate(() => {
      this.#isDrawDue = false;
      if (!this.#isEntered || !this.#program) return;
      const { columns, rows } = this.#output;
      // A serial line has no size.
      const { lines, cursor } = this.#program.frame({ columns: columns || 80, rows: rows || 24 });
      const drawn = lines.map((line, row) =>
        line === this.#shown[row] ? '' : `\x1b[${row + 1}H\x1b[K${line}`,
      );
      this.#shown = lines;
      this.#output.write(`\x1b[?25l${drawn.join('')}\x1b[1;${cursor + 1}H\x1b[?25h`);
    });
  }

  #readKeys(program: Program): void {
    let isPasting = false;
    readline.emitKeypressEvents(this.#input, { escapeCodeTimeout: ESCAPE_TIME } as never);
    this.#input.on('keypress', (text: string | undefined, { name = '', sequence = '', ctrl }: Key) => {
      const signal = SIGNAL_KEYS[sequence];
      if (!this.#isEntered) return;
      if (name.startsWith('paste-')) isPasting = name === 'paste-start';
      else if (signal) this.#raise(signal, signalJob);
      else if (text && !/\p{Cc}/u.test(text)) program.onText(text);
      else if (isPasting) program.onText(' ');
      else program.onKey(ctrl ? `ctrl-${name}` : name);
      this.redraw();
    });
  }

  /** Lets a signal do what it would have done. Only a stop comes back. */
  #raise(name: NodeJS.Signals, send: (name: NodeJS.Signals) => void): void {
    this.#leave();
    if (name === 'SIGINT') return send(name);
    const listeners = process.listeners(name);
    process.removeAllListeners(name);
    send(name);
    for (const listener of listeners) process.on(name, listener);
    this.#enter();
  }

  #resized(): void {
    // Node does this by itself only for the standard streams.
    (this.#output as { _refreshSize?(): void })._refreshSize?.();
    this.#shown = [];
    this.redraw();
  }

  #enter(): void {
    this.#input.setRawMode(true);
    this.#isEntered = true;
    this.#output.write(ENTER);
    this.#resized();
  }

  #leave(): void {
    if (!this.#isEntered) return;
    this.#isEntered = false;
    this.#output.write(LEAVE);
    this.#input.setRawMode(false);
  }
}
