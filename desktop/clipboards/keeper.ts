// X11 and Wayland keep no content: the program that copied serves each paste. So that content can outlive pk, a process stays
// behind to hold it, until something else is copied or the display closes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ownCommand } from '../../io/installation.js';
import { onAbort } from '../../protocol/abort.js';
import { describe, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Selection } from '../clipboard.js';
import type { Targets } from './typed.js';
import { X11Connection } from './x11/connection.js';
import { SelectionOwner } from './x11/owner.js';

const VARIABLE = 'PK_CLIPBOARD_HOLDER';
const START_TIME = 30 * SECOND;

interface Content {
  display: 'x11' | 'wayland';
  selection: Selection;
  targets: Targets;
  /** On X11, when it was first put there, so that it replaces no later copy. By default, now. */
  time?: number;
}

/** The keeper is `pk sync` with this variable and a channel to its parent. It reads no configuration. */
export const isKeeper = (): boolean => process.env[VARIABLE] !== undefined && process.send !== undefined;

/** Resolves once the keeper has the content on the clipboard. */
export async function startKeeper(content: Content): Promise<void> {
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
    child.send(content, () => undefined);
  });
  clearTimeout(timer);
  if (child.connected) child.disconnect();
  child.unref();
  if (problem) throw new PkError('clipboard', problem);
}

async function serveOnX11(
  { selection, targets, time }: Content,
  onOffered: () => void,
  signal: AbortSignal,
): Promise<void> {
  const connection = await X11Connection.open(undefined, selection);
  const life = new AbortController();
  const owner = new SelectionOwner(connection, () => life.abort());
  await owner.own(targets, time ?? (await connection.now()));
  onOffered();
  await new Promise((resolve) => onAbort(AbortSignal.any([life.signal, connection.closed, signal]), resolve));
}

/** The keeper's whole life. It answers its parent with what went wrong, or with nothing. */
export async function hold(signal: AbortSignal): Promise<void> {
  process.title = 'pk (clipboard)';
  const [content] = (await once(process, 'message', { signal })) as [Content];
  let answered: Promise<unknown> | undefined;
  const answer = (problem = ''): void => {
    answered ??= new Promise((resolve) => process.send?.(problem, resolve));
  };
  try {
    const serve = content.display === 'x11' ? serveOnX11 : (await import('./data-control.js')).serveOnWayland;
    await serve(content, answer, signal);
  } catch (error) {
    answer(describe(error));
  }
  await answered;
}
