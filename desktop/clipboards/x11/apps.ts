// Which program a window is of. A clipboard's owner is mostly a hidden window with no name, so its kin are asked.
import fs from 'node:fs';
import path from 'node:path';
import type { Resources } from 'x11';
import { KiB } from '../../../crypto/bytes.js';
import { wordsOf, type X11Connection } from './connection.js';

/** Of the X-Resource extension. */
const LOCAL_CLIENT_PID = 2;
const MAX_WINDOWS = 8;

/** They live only for as long as they own a selection. */
export const HOLDING_TOOLS = ['xclip', 'xsel'];
/** How far after its parent's a forked process's id is looked for. */
const FORK_DISTANCE = 256;

function factOf(pid: number, name: 'comm' | 'cmdline'): string {
  const file = `/proc/${pid}/${name}`;
  return fs.existsSync(file) ? fs.readFileSync(file, 'utf8').trim() : '';
}

async function processNames(connection: X11Connection, window: number): Promise<string[]> {
  const resources = await connection.ask<Resources>((reply) => connection.client.require('res', reply));
  const [id] = await connection.ask<{ value: number[] }[]>((reply) =>
    resources.QueryClientIds([{ client: window, mask: LOCAL_CLIENT_PID }], reply),
  );
  const pid = id?.value[0];
  if (pid === undefined) return [];
  // The first is cut at 15 bytes. A program may have written a title over the second.
  const [name, command] = [factOf(pid, 'comm'), factOf(pid, 'cmdline')];
  if (name !== '') return [name, path.basename(command.split(/\0| -/, 1).join(''))];
  // The display knows who connected. A tool then forks, and that one exits.
  for (let next = pid + 1; next < pid + FORK_DISTANCE; next++)
    if (HOLDING_TOOLS.includes(factOf(next, 'comm'))) return [factOf(next, 'comm')];
  return [];
}

export async function windowClasses(connection: X11Connection, window: number): Promise<string[]> {
  const { root, client } = connection;
  const [{ children }, managed, wmClass] = await Promise.all([
    connection.ask<{ children: number[] }>((reply) => client.QueryTree(root, reply)),
    connection.atom('_NET_CLIENT_LIST').then((list) => connection.get(root, list, 0, 16 * KiB)),
    connection.atom('WM_CLASS'),
  ]);
  const kin = [...wordsOf(managed.data), ...children].filter((each) => connection.isSameClient(each, window));
  const classes = await Promise.allSettled(
    kin.slice(0, MAX_WINDOWS).map((each) => connection.get(each, wmClass, 0, 256)),
  );
  return classes.flatMap((found) =>
    found.status === 'fulfilled' ? found.value.data.toString().split('\0') : [],
  );
}

/** Its process's name, if it runs on this machine, and its windows' classes. In lower case. It does not fail. */
export async function appsOf(connection: X11Connection, window: number): Promise<string[]> {
  const found = await Promise.all(
    [processNames, windowClasses].map((find) => find(connection, window).catch(() => [])),
  );
  return [...new Set(found.flat().map((name) => name.toLowerCase()))].filter(Boolean);
}
