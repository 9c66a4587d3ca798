import readline from 'node:readline';
import { Writable } from 'node:stream';
import { concat, KiB } from '../../crypto/bytes.js';
import { untilAborted } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';

const MAX_LINE = 4 * KiB;

/** One line from standard input. On a terminal it prompts, on standard error, and a `secret` is not echoed. */
export async function readLine(prompt: string, secret: boolean, signal: AbortSignal): Promise<string> {
  const line = process.stdin.isTTY
    ? await fromTerminal(prompt, secret, signal)
    : await untilAborted(fromPipe(), signal);
  if (Buffer.byteLength(line) > MAX_LINE) throw tooLong();
  return line;
}

const tooLong = (): PkError => new PkError('limit', 'the line that was entered is over 4 KiB');

const notText = (): PkError => new PkError('input', 'the line that was entered is not UTF-8');

/** Turns the terminal's own echo off until it is closed, so it comes before any prompt. */
function openTerminal(prompt: string, secret: boolean): readline.Interface {
  const output = secret ? new Writable({ write: (_piece, _encoding, done) => done() }) : process.stderr;
  const terminal = readline.createInterface({
    input: process.stdin,
    output,
    prompt,
    terminal: true,
    historySize: 0,
  });
  terminal.once('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  // Node pauses the input after Ctrl-Z.
  return terminal.on('SIGCONT', () => terminal.resume());
}

async function fromTerminal(prompt: string, secret: boolean, signal: AbortSignal): Promise<string> {
  const terminal = openTerminal(prompt, secret);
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

async function fromPipe(): Promise<string> {
  let line: Uint8Array = new Uint8Array();
  for await (const piece of process.stdin as AsyncIterable<Uint8Array>) {
    const end = piece.indexOf(0x0a);
    line = concat([line, end < 0 ? piece : piece.subarray(0, end)]);
    if (line.length > MAX_LINE) throw tooLong();
    if (end >= 0) break;
  }
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(line);
  } catch {
    throw notText();
  }
}
