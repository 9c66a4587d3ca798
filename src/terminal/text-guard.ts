import { PkError } from '../../protocol/errors.js';

// Colours and "erase to the end of the line" are harmless, and common in logs. Other control
// sequences can set the clipboard, retitle the window or type into the shell.
/* eslint-disable no-control-regex */
const HARMLESS = /\x1b\[[\d;:]{0,64}[mK]/g;
const UNFINISHED = /\x1b(?:\[[\d;:]{0,64})?$/;
const CONTROL = /[\0-\x06\x0e-\x1f\x7f-\x9f]/;
/* eslint-enable no-control-regex */

/** Watches content on its way to a terminal, and refuses the first piece that is not plain UTF-8 text. */
export class TextGuard {
  readonly #decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  readonly #name: string | undefined;
  #held = '';

  /** `name` is the file's, if the content is one. */
  constructor(name?: string) {
    this.#name = name;
  }

  /** Returns what is safe to show now. Call it without a piece at the end. */
  pass(piece?: Uint8Array): string {
    const text = this.#held + this.#decode(piece);
    this.#held = piece ? (UNFINISHED.exec(text.slice(-80))?.[0] ?? '') : '';
    const ready = text.slice(0, text.length - this.#held.length);
    if (CONTROL.test(ready.replace(HARMLESS, ''))) throw refusal(this.#name);
    return ready;
  }

  #decode(piece?: Uint8Array): string {
    try {
      return this.#decoder.decode(piece, { stream: piece !== undefined });
    } catch {
      throw refusal(this.#name);
    }
  }
}

function refusal(name: string | undefined): PkError {
  const subject = name === undefined ? 'the content' : `the file ${name}`;
  const advice = name && 'Use `-o .` to save it in this folder, or force it onto the terminal with -o -';
  const message = `${subject} is binary or has control characters, and would garble this terminal`;
  return new PkError('binary-output', message, { advice });
}
