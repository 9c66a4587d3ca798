// How a running agent is found. It listens on a socket in a private folder of its own, named for its clipboard and
// its channel. That keeps a second agent out, and lets other commands tell it things, one JSON object at a time.
import fs from 'node:fs';
import type net from 'node:net';
import { hostname } from 'node:os';
import path from 'node:path';
import { KiB, toHex, utf8 } from '../crypto/bytes.js';
import { sha256 } from '../crypto/primitives.js';
import { connectToLock, lockFolder } from '../io/folder-lock.js';
import { PkError } from '../protocol/errors.js';
import { SECOND } from '../protocol/units.js';
import type { Clipboard } from './clipboard.js';

const MAX_NOTICE = KiB;
const NOTICE_TIME = 2 * SECOND;
const HEARD = '{}\n';

/** `pk paste -clipboard` is about to write content with this fingerprint. */
export interface Notice {
  paste: string;
}

const digestOf = (text: string): string => toHex(sha256(utf8(text))).slice(0, 12);
const folderIn = (cache: string): string => path.join(cache, 'agents');

function hear(socket: net.Socket, onNotice: (notice: Notice) => void): void {
  let line = '';
  socket.on('error', () => undefined).setTimeout(NOTICE_TIME, () => socket.destroy());
  socket.setEncoding('utf8').on('data', (piece: string) => {
    if ((line += piece).length > MAX_NOTICE) return void socket.destroy();
    if (!line.endsWith('\n')) return;
    try {
      const { paste } = JSON.parse(line) as Partial<Notice>;
      if (typeof paste === 'string') onNotice({ paste });
      socket.end(HEARD);
    } catch {
      socket.destroy();
    }
  });
}

/** Fails with `busy` if there is an agent for them already. Returns a way to leave. */
export async function announceAgent(
  cache: string,
  clipboard: Clipboard,
  channel: string,
  onNotice: (notice: Notice) => void,
): Promise<() => void> {
  const held = new PkError('busy', 'another pk sync is running on this display and channel', {
    advice: 'Stop it, or give this one another -channel',
  });
  // An X11 display also knows of an agent that has another home, or runs on another machine.
  if ((await clipboard.claim?.(digestOf(channel)).catch(() => true)) === false) throw held;
  // Several machines may share a home.
  const folder = path.join(
    folderIn(cache),
    digestOf([hostname(), clipboard.name, clipboard.place, channel].join('\n')),
  );
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  return lockFolder(folder, held, (socket) => hear(socket, onNotice));
}

async function tell(folder: string, notice: Notice): Promise<boolean> {
  const socket = await connectToLock(folder);
  if (!socket) return false;
  return new Promise((resolve) => {
    socket.setTimeout(NOTICE_TIME, () => socket.destroy());
    socket.on('data', () => resolve(true)).on('close', () => resolve(false));
    socket.write(`${JSON.stringify(notice)}\n`);
  });
}

/** Tells each of this user's agents. Returns whether any heard. */
export async function tellAgents(cache: string, notice: () => Notice): Promise<boolean> {
  const names = await fs.promises.readdir(folderIn(cache)).catch(() => []);
  if (names.length === 0) return false;
  const made = notice();
  const answers = await Promise.all(
    names.map((name) => tell(path.join(folderIn(cache), name), made).catch(() => false)),
  );
  return answers.includes(true);
}
