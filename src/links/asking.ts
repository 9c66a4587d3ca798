// What the command needs beside its arguments, for a link: the link itself, a password, and the way to the network.
import fs from 'node:fs';
import { isatty, ReadStream } from 'node:tty';
import { hasCode, hasReason, PkError } from '../../protocol/errors.js';
import { isUnfinishedLink } from '../../protocol/links/address.js';
import type { Config } from '../config/config.js';
import { configOf, type Invocation } from '../invocation.js';
import { readLine } from '../terminal/prompt.js';

/** An outsider may have no file, or one for something else. If there is a sound one, its `Proxy` and timeouts hold. */
export function configIfAny(invocation: Invocation): Config {
  const { flags, reporter } = invocation;
  if (flags.connect !== undefined)
    throw new PkError('usage', '-connect does not apply: a link names its relay');
  try {
    return configOf(invocation, () => undefined);
  } catch (error) {
    if (!hasCode(error, 'config') || flags.config !== undefined) throw error;
    if (!hasReason(error, 'no-configuration', 'no-home'))
      reporter.warn(`going on without the configuration: ${error.message}`, true);
    return { timeout: flags.timeout, dataTimeout: flags.datatimeout };
  } finally {
    reporter.sources = { connect: 'the link' };
  }
}

export async function askLink({ signal }: Invocation): Promise<string> {
  const typed = (await readLine('Link: ', false, signal, { goesOn: isUnfinishedLink })).trim();
  if (typed === '')
    throw new PkError('usage', 'no link was given', {
      advice: 'Give it as an operand, at the prompt, or on standard input',
    });
  return typed;
}

function openTerminal(): ReadStream {
  try {
    return new ReadStream(fs.openSync(process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty', 'r+'));
  } catch {
    throw new PkError(
      'password',
      'standard input holds the content, and there is no terminal to ask for a password at',
      {
        advice: 'Give it in PK_PASSWORD',
      },
    );
  }
}

/** A new one is asked for twice at a terminal. */
export async function askPassword(
  { signal }: Invocation,
  { isNew = false, isInputTaken = false } = {},
): Promise<string> {
  if (process.env.PK_PASSWORD) return process.env.PK_PASSWORD;
  const terminal = isInputTaken && !isatty(0) ? openTerminal() : undefined;
  const ask = async (prompt: string): Promise<string> =>
    (await readLine(prompt, true, signal, { terminal })).replace(/\r$/, '');
  try {
    const password = await ask('Password: ');
    if (password === '')
      throw new PkError('password', 'the link needs a password, and none was given', {
        advice: 'Type it at the prompt, or give it in PK_PASSWORD or as a line of standard input',
      });
    if (isNew && (terminal || isatty(0)) && (await ask('Again: ')) !== password)
      throw new PkError('password', 'the two passwords differ');
    return password;
  } finally {
    terminal?.destroy();
  }
}
