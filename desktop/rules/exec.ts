import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { ClipInfo } from '../../client/clips/info.js';
import { untilAborted } from '../../protocol/abort.js';
import type { Pieces } from '../../protocol/connection.js';

/** The least that any system's pipe holds. */
const PIPE_SIZE = 8192;

/** An environment cannot hold a NUL. And cmd.exe reads a variable's value as part of the command. */
const plain = (text = ''): string =>
  process.platform === 'win32' ? text.replace(/[\p{Cc}"&|<>^%!]/gu, '_') : text.replaceAll('\0', '');

function factsOf({
  channel,
  size,
  time,
  device,
  type,
  name,
  manifest,
  deviceSigned,
}: ClipInfo): Record<string, string> {
  return {
    PK_CHANNEL: plain(channel),
    PK_SIZE: String(size),
    PK_TIME: new Date(time).toISOString(),
    PK_DEVICE: plain(device),
    PK_DEVICE_SIGNED: deviceSigned ? '1' : '0',
    PK_TYPE: plain(type),
    PK_NAME: plain(name),
    PK_MANIFEST: manifest === false ? '0' : '1',
  };
}

/**
 * Runs a shell command with a clip as its input and the clip's facts in its environment.
 * Nothing of the clip enters the command's text. Returns how it failed, if it did.
 */
export async function runOnClip(
  command: string,
  info: ClipInfo,
  content: Pieces,
  signal?: AbortSignal,
): Promise<string | undefined> {
  // Input that does not fit in the pipe can be cut short, and then the shell's children must die too.
  const detached = info.size > PIPE_SIZE && process.platform !== 'win32';
  // Without koffi, only the shell itself can be ended there.
  const jobs =
    process.platform === 'win32' ? await import('../windows/job.js').catch(() => undefined) : undefined;
  const child = spawn(command, {
    shell: true,
    detached,
    stdio: ['pipe', 'inherit', 'inherit'],
    env: { ...process.env, ...factsOf(info) },
  });
  const release = child.pid === undefined ? undefined : jobs?.contain(child.pid);
  const exited = once(child, 'exit') as Promise<[number | null, string | null]>;
  exited.catch(() => undefined);
  child.stdin.on('error', () => undefined);
  try {
    for await (const piece of content) {
      // A command is free to stop reading.
      if (await untilAborted(new Promise((resolve) => child.stdin.write(piece, resolve)), signal)) break;
    }
    child.stdin.end();
    const [code, killer] = await untilAborted(exited, signal);
    release?.(false);
    return code === 0
      ? undefined
      : `the command ${killer ? `was killed by ${killer}` : `exited with ${code}`}`;
  } catch (error) {
    // Killed before its input is closed, or it would take a part of the clip for the whole.
    const pid = child.exitCode === null && !child.signalCode ? child.pid : undefined;
    release?.(true);
    if (pid && detached) process.kill(-pid, 'SIGKILL');
    else child.kill();
    throw error;
  }
}
