// Runs a platform's clipboard tools. Content goes through their standard streams, never their arguments.
import { spawn, type ChildProcess } from 'node:child_process';
import { Collector } from '../../crypto/bytes.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import { describe, PkError, systemCode } from '../../protocol/errors.js';
import { OWNER_TIME } from '../clipboard.js';

export interface Tool {
  command: string;
  /** Set if `command` is a line for the shell, from the configuration: the key that holds it. */
  key?: string;
  /** How to get it. */
  install: string;
  /** How long `ask` waits for it, if not as long as for a clipboard's owner. */
  time?: number;
}

/** Windows looks for a program in the working folder before the PATH, so that must be a safe one. */
const ON_WINDOWS = process.platform === 'win32' ? { windowsHide: true, cwd: process.env.SystemRoot } : {};

const optionsOf = ({ key }: Tool): object => ({ shell: key !== undefined, ...ON_WINDOWS });

export const exitCodeOf = (error: unknown): number | undefined =>
  error instanceof PkError && typeof error.cause === 'number' ? error.cause : undefined;

export const complained = (error: unknown, pattern: RegExp): boolean =>
  error instanceof PkError && pattern.test(error.message);

/** Rejects when the tool cannot start or exits with a failure. It waits for `event`. */
function outcome(tool: Tool, child: ChildProcess, event: 'exit' | 'close'): Promise<void> {
  let errors = '';
  child.stderr?.on('data', (piece: Buffer) => (errors = (errors + piece.toString()).slice(0, 1000)));
  child.stdin?.on('error', () => undefined);
  return new Promise((resolve, reject) => {
    child.once('error', (error) => {
      const problem =
        systemCode(error) === 'ENOENT'
          ? `is not installed. ${tool.install}`
          : `cannot be run: ${describe(error)}`;
      reject(new PkError('clipboard', `${tool.command} ${problem}`));
    });
    child.once(event, (code: number | null) => code === 0 && resolve());
    child.once('close', (code) => {
      const silent = code === null ? 'it did not finish in time' : `it exited with ${code}`;
      reject(
        new PkError(
          'clipboard',
          `${tool.key ?? tool.command} failed: ${errors.trim().split('\n')[0] || silent}`,
          { cause: code },
        ),
      );
    });
  });
}

/** Returns the tool's output, or `undefined` if that is over `maxBytes`. */
export async function ask(
  tool: Tool,
  args: string[],
  maxBytes: number,
  signal?: AbortSignal,
  input?: Uint8Array,
): Promise<Uint8Array | undefined> {
  signal?.throwIfAborted();
  const child = spawn(tool.command, args, {
    stdio: 'pipe',
    timeout: tool.time ?? OWNER_TIME,
    killSignal: 'SIGKILL',
    ...optionsOf(tool),
  });
  child.stdin.end(input);
  const output = new Collector();
  const tooLarge = new Promise<undefined>((resolve) => {
    child.stdout.on('data', (piece: Buffer) => {
      if (output.bytes.length + piece.length <= maxBytes) return output.append(piece);
      resolve(undefined);
      child.stdout.destroy();
      child.kill();
    });
  });
  const answer = Promise.race([tooLarge, outcome(tool, child, 'close').then(() => output.bytes)]);
  return untilAborted(answer, signal).finally(onAbort(signal, () => child.kill('SIGKILL')));
}

/**
 * Gives the tool `input`. wl-copy leaves a process behind to own the clipboard. It must
 * outlive pk and its terminal, and must hold none of pk's own streams, or pk's reader would never see the end.
 */
export async function tell(tool: Tool, args: string[], input: Uint8Array): Promise<'written'> {
  const detached = process.platform !== 'win32';
  const child = spawn(tool.command, args, {
    stdio: ['pipe', 'ignore', 'pipe'],
    detached,
    timeout: OWNER_TIME,
    killSignal: 'SIGKILL',
    ...optionsOf(tool),
  });
  child.stdin.end(input);
  await outcome(tool, child, 'exit').finally(() => child.stderr.destroy());
  return 'written';
}

/** Runs a tool that writes something at each change, until `signal` aborts. It settles only if the tool ends sooner. */
export function follow(
  tool: Tool,
  args: string[],
  onOutput: () => void,
  signal: AbortSignal,
): Promise<never> {
  const child = spawn(tool.command, args, { stdio: 'pipe', ...ON_WINDOWS });
  child.stdout.on('data', onOutput);
  onAbort(signal, () => child.kill());
  return new Promise((_, reject) => {
    const fail = (error: Error): void => (signal.aborted ? undefined : reject(error));
    outcome(tool, child, 'close').then(
      () => fail(new PkError('clipboard', `${tool.command} stopped watching the clipboard`)),
      fail,
    );
  });
}
