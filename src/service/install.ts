// `-install` and `-uninstall`, for any supervisor.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { replaceFile } from '../../io/replace.js';
import { describe, failure, PkError } from '../../protocol/errors.js';
import { formatDuration, MINUTE, SECOND } from '../../protocol/units.js';
import { asPkError, explain } from '../terminal/advice.js';
import { serviceError, type Supervisor } from './supervisor.js';

/** Takes what reverses a step, should a later one fail. */
export type OnFailure = (undo: () => unknown) => void;

export interface Service {
  unit: string;
  /** Runs once an earlier one has stopped. */
  prepare?(onFailure: OnFailure): Promise<void>;
  /** Without it, a service counts as started once it has stayed up for a moment. */
  isReady?(): Promise<boolean>;
}

const START_TIME = MINUTE;
const SETTLING_TIME = 3 * SECOND;
const MAX_UNIT = 1 << 16;

export async function allOrNothing<Result>(work: (onFailure: OnFailure) => Promise<Result>): Promise<Result> {
  const undos: (() => unknown)[] = [];
  try {
    return await work((undo) => undos.unshift(undo));
  } catch (cause) {
    const left: string[] = [];
    for (const undo of undos) {
      try {
        await undo();
      } catch (error) {
        left.push(describe(error));
      }
    }
    if (undos.length === 0 || (left.length === 0 && (cause as Error).name === 'AbortError')) throw cause;
    const error = asPkError(cause);
    const advice = left.length > 0 ? `Not all could be undone: ${left.join('; ')}` : 'Nothing was changed';
    throw new PkError(error.code, explain(error), { cause, advice });
  }
}

/** Makes a folder and those above it, and returns the ones that were missing. */
export function makeFolders(folder: string): string[] {
  const made: string[] = [];
  for (let each = folder; !fs.existsSync(each) && each !== path.dirname(each); each = path.dirname(each))
    made.push(each);
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  return made;
}

export function removeIfEmpty(folders: string[]): void {
  for (const folder of folders) if (fs.readdirSync(folder).length === 0) fs.rmdirSync(folder);
}

/** The last line vouches for the rest, so a unit that somebody has edited is no longer pk's. */
function marked(supervisor: Supervisor, unit: string): string {
  const sum = createHash('sha256').update(unit).digest('hex').slice(0, 16);
  return (
    unit + supervisor.comment(`Written by pk service, format 1, sum ${sum}. Once edited, pk leaves it alone.`)
  );
}

/** Undefined if there is none. */
function ownUnit(supervisor: Supervisor): string | undefined {
  const { file } = supervisor;
  const stats = fs.lstatSync(file, { throwIfNoEntry: false });
  if (!stats) return undefined;
  const text = stats.isFile() && stats.size <= MAX_UNIT ? fs.readFileSync(file, 'utf8') : '';
  if (text === marked(supervisor, text.slice(0, text.lastIndexOf('\n', text.length - 2) + 1))) return text;
  throw new PkError('exists', `${file} was not written by pk, or has been edited, and is left alone`, {
    advice: 'Stop that service and move the file away, then run this again',
  });
}

function writeUnit(file: string, text: string): void {
  try {
    replaceFile(file, text, { mode: 0o644 });
  } catch (error) {
    throw failure('service', `cannot write ${file}`, error);
  }
}

function endedEarly(said: string): PkError {
  const problem = 'the service ended as it started';
  if (!said) return serviceError(`${problem}, and no log says why`, 'Run it by hand, without `service`');
  const isOutOfReach = /step EXEC|Cannot find module/.test(said);
  const advice =
    "Put pk, and Node if it needs that, where the service's user can read them, such as /usr/local";
  return serviceError(`${problem}. Its log says: ${said}`, isOutOfReach ? advice : '');
}

async function untilStarted(supervisor: Supervisor, service: Service, signal: AbortSignal): Promise<void> {
  const began = performance.now();
  for (let isReady = false; !isReady;) {
    await sleep(SECOND / 5, undefined, { signal });
    const waited = performance.now() - began;
    isReady = (await service.isReady?.()) ?? waited > SETTLING_TIME;
    if (!(await supervisor.isRunning())) {
      // The log may lag behind.
      await sleep(SECOND / 2);
      throw endedEarly(supervisor.lastLines());
    }
    if (!isReady && waited > START_TIME)
      throw serviceError(`the service did not listen within ${formatDuration(START_TIME)}`);
  }
}

/** Replaces a unit of pk's own. Returns a warning, if there is one. */
export async function install(
  supervisor: Supervisor,
  service: Service,
  onFailure: OnFailure,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { file } = supervisor;
  const earlier = ownUnit(supervisor);
  if (earlier) {
    if (await supervisor.isRunning()) onFailure(() => supervisor.start());
    await supervisor.stop();
  }
  await service.prepare?.(onFailure);

  const folders = makeFolders(path.dirname(file));
  if (folders.length > 0) onFailure(() => removeIfEmpty(folders));
  writeUnit(file, marked(supervisor, service.unit));
  onFailure(() => {
    if (earlier) writeUnit(file, earlier);
    else fs.rmSync(file);
    supervisor.refresh?.();
  });
  supervisor.refresh?.();

  onFailure(() => supervisor.stop());
  await supervisor.start();
  await untilStarted(supervisor, service, signal);
  return supervisor.enable?.();
}

/** Returns whether there was one. */
export async function uninstall(supervisor: Supervisor): Promise<boolean> {
  if (!ownUnit(supervisor)) return false;
  await supervisor.stop();
  supervisor.disable?.();
  fs.rmSync(supervisor.file);
  supervisor.refresh?.();
  return true;
}
