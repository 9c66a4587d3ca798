// Content that is typed or pasted at a terminal. The system's own line editor drops the end of a long line, and
// Node's drops control characters, so the few editing keys are handled here. A string here holds a byte in each place.
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import stringWidth from 'string-width';
import { onAbort } from '../../protocol/abort.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { SIGNAL_KEYS, signalJob } from './signal-keys.js';

/* eslint-disable no-control-regex */
const KEYS = /[\r\n\x03\x04\x08\x15\x17\x1a\x1c\x7f]|[^\r\n\x03\x04\x08\x15\x17\x1a\x1c\x7f]+/g;
const CONTROLS = /[\x00-\x1f]/g;
/* eslint-enable no-control-regex */
const END = '\x04';
/** What Linux keeps of a line. */
const FULL_LINE = /[^\n]{4095}/;

const bytesOf = (typed: string): Buffer => Buffer.from(typed, 'latin1');

const visible = (typed: string): Buffer =>
  bytesOf(
    typed.replace(CONTROLS, (key) =>
      key === '\t' ? '    ' : `^${String.fromCharCode(key.charCodeAt(0) + 64)}`,
    ),
  );

/** How much of `line` is left after `key`, if that is Backspace, Ctrl-W or Ctrl-U. */
function lengthAfter(key: string, line: string): number | undefined {
  if (key === '\x7f' || key === '\b')
    return line.length - (/[\xc0-\xff][\x80-\xbf]+$/.exec(line.slice(-4))?.[0].length ?? 1);
  if (key === '\x17') return line.replace(/ +$/, '').lastIndexOf(' ') + 1;
  return key === '\x15' ? 0 : undefined;
}

/** All that is typed until Ctrl-D on an empty line. Once this resolves, only `echo` shows it. */
export async function readTyping(echo: (bytes: Uint8Array) => void, signal: AbortSignal): Promise<Pieces> {
  const { stdin } = process;
  // It is read whether or not the content is wanted yet, or Ctrl-C would not be heard.
  const content = new PassThrough().on('error', () => undefined);
  let line = '';
  let show: typeof echo | undefined = undefined;

  function stop(error?: Error): void {
    if (!content.writable) return;
    if (error) content.destroy(error);
    else content.end();
    stdin.setRawMode(false).pause();
  }

  function raise(name: NodeJS.Signals): void {
    stdin.setRawMode(false);
    signalJob(name);
    if (name === 'SIGTSTP') stdin.setRawMode(true);
  }

  function press(key: string): void {
    const [name, length] = [SIGNAL_KEYS[key], lengthAfter(key, line)];
    if (name) return raise(name);
    if (key === END && line === '') return stop();
    if (length !== undefined) {
      show?.(bytesOf('\b \b'.repeat(stringWidth(visible(line.slice(length)).toString()))));
      line = line.slice(0, length);
    } else if (key === END || key === '\r' || key === '\n') {
      const ending = key === END ? '' : '\n';
      show?.(bytesOf(ending));
      content.write(bytesOf(line + ending));
      line = '';
    } else {
      show?.(visible(key));
      line += key;
    }
  }

  function onData(piece: Buffer): void {
    let typed = piece.toString('latin1');
    if (!show) {
      // This was typed ahead, so the system's editor has had it. That has echoed it, and left a zero for Ctrl-D.
      if (FULL_LINE.test(line + typed))
        return stop(
          new PkError('input', 'the terminal may have cut a long line that came before pk had started', {
            advice: 'Paste it when pk asks for it',
          }),
        );
      typed = typed.replaceAll('\0', END);
    }
    for (const key of typed.match(KEYS) ?? []) if (content.writable) press(key);
  }

  const onClosed = (): void => stop(new PkError('input', 'the terminal was closed before Ctrl-D'));
  stdin.on('error', onClosed).on('end', onClosed).setRawMode(true).on('data', onData);
  // Dying of a signal would leave the terminal as it is.
  onAbort(signal, stop);
  // Between two turns the event loop reads what is waiting.
  await nextTurn();
  await nextTurn();
  show = echo;
  return content;
}
