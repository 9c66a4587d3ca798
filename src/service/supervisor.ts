// What keeps a service running: systemd, launchd, or Windows at log-in.
import { spawnSync, type SpawnSyncOptions } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { describe, PkError } from '../../protocol/errors.js';
import { MINUTE } from '../../protocol/units.js';

export type Kind = 'server' | 'sync';

export interface Supervisor {
  /** The unit. */
  file: string;
  /** When it starts, for a person. */
  when: string;
  /** A file, or the command that shows the log. */
  log: string;
  /** How a person makes a relay reload. */
  reload: string;
  /** `text` as a line of the unit that does nothing. */
  comment(text: string): string;
  /** Fails if this one cannot be used, before anything is changed. */
  check?(): void;
  /** The unit has been written or removed. */
  refresh?(): void;
  start(): Promise<void> | void;
  /** It may be stopped already. */
  stop(): Promise<void> | void;
  /** Absent if the file's being there is what enables it. `enable` returns a warning, if it has one. */
  enable?(): string | undefined;
  disable?(): void;
  isRunning(): Promise<boolean> | boolean;
  /** The end of the log. */
  lastLines(): string;
}

export const serviceError = (message: string, advice = ''): PkError =>
  new PkError('service', message, { advice });

/** Returns what the program printed. */
export function runTool([program = '', ...words]: string[], options: SpawnSyncOptions = {}): string {
  // `su` leaves root without these.
  const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
  const env = process.platform === 'win32' ? process.env : { ...process.env, PATH };
  const ran = spawnSync(program, words, { env, timeout: 2 * MINUTE, ...options, encoding: 'utf8' });
  if (ran.status === 0) return ran.output[1]?.trim() ?? '';
  const said = ran.error ? describe(ran.error) : ran.output[2]?.trim().replace(/\s*\n\s*/g, ' ');
  throw serviceError(
    `\`${[program, ...words].join(' ')}\` failed: ${said || `exit ${ran.status ?? ran.signal}`}`,
  );
}

/** For a question, to which a failure is an answer. */
export function askTool(command: string[]): string | undefined {
  try {
    return runTool(command);
  } catch {
    return undefined;
  }
}

export function prepareLog(file: string): void {
  fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
}

export function lastLineOf(file: string): string {
  return fs.existsSync(file) ? (fs.readFileSync(file, 'utf8').trim().split('\n').pop() ?? '') : '';
}
