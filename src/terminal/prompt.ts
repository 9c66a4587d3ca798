import { once } from 'node:events';
import fs from 'node:fs';
import readline from 'node:readline';
import { Writable } from 'node:stream';
import type { ReadStream } from 'node:tty';
import { KiB } from '../../crypto/bytes.js';
import { untilAborted } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { isPipe, statsOf } from './standard-streams.js';

const MAX_LINE = 4 * KiB;

/** One line from standard input, or from `terminal`. On a terminal it prompts, on standard error, and a `secret` is not echoed. */
export async function readLine(
  prompt: string,
  secret: boolean,
  signal: AbortSignal,
  terminal?: ReadStream,
): Promise<string> {
  const input = terminal ?? process.stdin;
  const line = input.isTTY
    ? await fromTerminal(input, prompt, secret, signal)
    : await untilAborted(fromPipe(), signal);
  if (Buffer.byteLength(line) > MAX_LINE) throw tooLong();
  return line;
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

async function fromTerminal(
  input: ReadStream,
  prompt: string,
  secret: boolean,
  signal: AbortSignal,
): Promise<string> {
  const terminal = openTerminal(input, prompt, secret);
  if (secret) process.stderr.write(prompt);
  else terminal.prompt();
  try {
    const line = new Promise<string>((resolve) => {
      terminal.once('line', resolve).once('close', () => resolve(''));
    });
    return await untilAborted(line, signal);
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

async function fromPipe(): Promise<string> {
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
