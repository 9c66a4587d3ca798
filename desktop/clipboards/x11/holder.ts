// X11 keeps no content: the program that copied serves each paste. So that content can outlive pk, a process stays
// behind to hold it, until something else is copied or the display closes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ownCommand } from '../../../io/installation.js';
import { onAbort } from '../../../protocol/abort.js';
import { describe, PkError } from '../../../protocol/errors.js';
import { SECOND } from '../../../protocol/units.js';
import type { Selection } from '../../clipboard.js';
import { X11Connection } from './connection.js';
import { SelectionOwner, type Targets } from './owner.js';

const VARIABLE = 'PK_CLIPBOARD_HOLDER';
const START_TIME = 30 * SECOND;

interface Content {
  selection: Selection;
  targets: Targets;
  /** When it was first put there, so that it replaces no later copy. By default, now. */
  time?: number;
}

/** The holder is `pk sync` with this variable and a channel to its parent. It reads no configuration. */
export const isHolder = (): boolean => process.env[VARIABLE] !== undefined && process.send !== undefined;

/** Resolves once the holder has the content on the clipboard. */
export async function startHolder({ selection, targets, time }: Content): Promise<void> {
  const [program, ...script] = ownCommand();
  // It must hold none of pk's streams, or pk's reader would never see the end, and no folder that may be unmounted.
  const child = spawn(program, [...script, 'sync'], {
    cwd: '/',
    env: { ...process.env, [VARIABLE]: '1' },
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    serialization: 'advanced',
  });
  const timer = setTimeout(() => child.kill('SIGKILL'), START_TIME);
  const problem = await new Promise<string>((resolve) => {
    const lost = 'cannot start the process that holds the clipboard';
    child.on('message', (answer) => resolve(answer as string));
    child.on('error', (error) => resolve(`${lost}: ${describe(error)}`)).on('close', () => resolve(lost));
    child.send({ selection, targets, time }, () => undefined);
  });
  clearTimeout(timer);
  if (child.connected) child.disconnect();
  child.unref();
  if (problem) throw new PkError('clipboard', problem);
}

/** The holder's whole life. It answers its parent with what went wrong, or with nothing. */
export async function hold(signal: AbortSignal): Promise<void> {
  process.title = 'pk (clipboard)';
  const [{ selection, targets, time }] = (await once(process, 'message', { signal })) as [Content];
  const answer = (problem: string): Promise<unknown> =>
    new Promise((resolve) => process.send?.(problem, resolve));
  try {
    const connection = await X11Connection.open(undefined, selection);
    const life = new AbortController();
    const owner = new SelectionOwner(connection, () => life.abort());
    await owner.own(targets, time ?? (await connection.now()));
    await answer('');
    await new Promise((resolve) =>
      onAbort(AbortSignal.any([life.signal, connection.closed, signal]), resolve),
    );
  } catch (error) {
    await answer(describe(error));
  }
}
