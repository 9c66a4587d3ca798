import { once } from 'node:events';
import fs from 'node:fs';
import readline from 'node:readline';
import { Writable } from 'node:stream';
import { isatty, type ReadStream } from 'node:tty';
import { KiB } from '../../crypto/bytes.js';
import { untilAborted } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { isPipe, statsOf } from './standard-streams.js';

const MAX_LINE = 4 * KiB;

interface Asking {
  /** In place of standard input. */
  terminal?: ReadStream;
  /** Whether the next line belongs to the text so far. An empty line ends it in any case. */
  goesOn?: (text: string) => boolean;
  /** The answer if the terminal is closed first, as by Ctrl-D. By default it is empty, as for Enter. */
  atEnd?: string;
}

/** One line from standard input. On a terminal it prompts, on standard error, and a `secret` is not echoed. */
export async function readLine(
  prompt: string,
  secret: boolean,
  signal: AbortSignal,
  { terminal, goesOn, atEnd = '' }: Asking = {},
): Promise<string> {
  const input = terminal ?? process.stdin;
  const lines = input.isTTY ? fromTerminal(input, prompt, secret, signal) : fromPipe(signal);
  const taken: string[] = [];
  for await (const next of lines) {
    taken.push(next);
    const text = taken.join('\n');
    if (next.trim() === '' || text.length > MAX_LINE || !goesOn?.(text)) break;
  }
  const line = taken.length > 0 ? taken.join('\n') : atEnd;
  if (Buffer.byteLength(line) > MAX_LINE) throw tooLong();
  return line;
}

/** Asks whether to go on with a change. It fails if there is no terminal and no answer. */
export async function agrees(signal: AbortSignal): Promise<boolean> {
  const answer = await readLine('Go on? [y/N] ', false, signal);
  if (answer === '' && !isatty(0))
    throw new PkError('aborted', 'nothing was changed, since nobody could be asked', { advice: 'Add -yes' });
  return /^\s*y(?:es)?\s*$/i.test(answer);
}

/** All of standard input. A terminal is read until the text `isWhole`, so that no pasted line reaches the shell. */
export async function readText(
  prompt: string,
  most: number,
  isWhole: (text: string) => boolean,
  signal: AbortSignal,
): Promise<string> {
  const { stdin } = process;
  const terminal = stdin.isTTY ? openTerminal(stdin, '', false) : undefined;
  if (terminal) process.stderr.write(`${prompt}\n`);
  const source: AsyncIterable<string> = terminal ?? stdin.setEncoding('utf8');
  const pieces = source[Symbol.asyncIterator]();
  let text = '';
  try {
    for (let piece; !(piece = await untilAborted(pieces.next(), signal)).done;) {
      text += terminal ? `${piece.value}\n` : piece.value;
      if (text.length > most)
        throw new PkError('limit', `the text that was entered is over ${formatSize(most)}`);
      if (terminal && isWhole(text)) break;
    }
    return text;
  } finally {
    terminal?.close();
  }
}

const tooLong = (): PkError => new PkError('limit', 'the line that was entered is over 4 KiB');

const notText = (): PkError => new PkError('input', 'the line that was entered is not UTF-8');

/** Turns the terminal's own echo off until it is closed, so it comes before any prompt. */
function openTerminal(input: ReadStream, prompt: string, secret: boolean): readline.Interface {
  const output = secret ? new Writable({ write: (_piece, _encoding, done) => done() }) : process.stderr;
  const terminal = readline.createInterface({
    input,
    output,
    prompt,
    terminal: true,
    historySize: 0,
  });
  terminal.once('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  // Node pauses the input after Ctrl-Z.
  return terminal.on('SIGCONT', () => terminal.resume());
}

async function* fromTerminal(
  input: ReadStream,
  prompt: string,
  secret: boolean,
  signal: AbortSignal,
): AsyncGenerator<string> {
  const terminal = openTerminal(input, prompt, secret);
  if (secret) process.stderr.write(prompt);
  else terminal.prompt();
  try {
    const lines = terminal[Symbol.asyncIterator]();
    for (let line; !(line = await untilAborted(lines.next(), signal)).done;) {
      yield line.value;
      terminal.setPrompt('The rest, or Enter: ');
      terminal.prompt();
    }
  } finally {
    terminal.close();
    if (secret) process.stderr.write('\n');
  }
}

/** `undefined` at the end. It reads no further, since the rest of standard input may be a password or the content. */
async function nextByte(isStream: boolean): Promise<number | undefined> {
  const byte = new Uint8Array(1);
  if (!isStream) return fs.readSync(0, byte) === 1 ? byte[0] : undefined;
  const { stdin } = process;
  for (;;) {
    const piece = stdin.read(1) as Uint8Array | null;
    if (piece || stdin.readableEnded) return piece?.[0];
    const settled = new AbortController();
    await Promise.race(['readable', 'end'].map((event) => once(stdin, event, settled))).finally(() =>
      settled.abort(),
    );
  }
}

async function* fromPipe(signal: AbortSignal): AsyncGenerator<string> {
  for (;;) yield await untilAborted(nextLine(), signal);
}

async function nextLine(): Promise<string> {
  const stats = statsOf(0);
  const line: number[] = [];
  for (let byte; (byte = await nextByte(isPipe(stats, 'stdin'))) !== undefined && byte !== 0x0a;) {
    if (line.push(byte) > MAX_LINE) throw tooLong();
  }
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(Uint8Array.from(line));
  } catch {
    throw notText();
  }
}
