// How a running agent is found. It listens on a socket in a private folder of its own, named for its clipboard and
// its channel. That keeps a second agent out, and lets other commands tell it things, one JSON object at a time.
import fs from 'node:fs';
import type net from 'node:net';
import { hostname } from 'node:os';
import path from 'node:path';
import * as v from 'valibot';
import { KiB, toHex, utf8 } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { connectToLock, lockFolder } from '../../io/folder-lock.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Clipboard } from '../clipboard.js';

const MAX_MESSAGE = 4 * KiB;
const ANSWER_TIME = 4 * SECOND;

export const ORDERS = ['pause', 'resume', 'skip', 'status'] as const;
export type Order = (typeof ORDERS)[number];

const NOTICE = v.object({
  /** `pk paste -clipboard` is about to write content with this fingerprint. */
  paste: v.optional(v.string()),
  order: v.optional(v.picklist(ORDERS)),
  /** How many milliseconds a pause lasts. */
  time: v.optional(v.pipe(v.number(), v.minValue(0))),
  /** The order is only for an agent on this channel. */
  channel: v.optional(v.string()),
});

export type Notice = v.InferOutput<typeof NOTICE>;

const digestOf = (text: string): string => toHex(sha256(utf8(text))).slice(0, 12);
const folderIn = (cache: string): string => path.join(cache, 'agents');

/** `undefined` unless a line of JSON comes in time. */
function readLine(socket: net.Socket): Promise<unknown> {
  return new Promise((resolve) => {
    let line = '';
    socket.on('error', () => undefined).on('close', () => resolve(undefined));
    socket.setTimeout(ANSWER_TIME, () => socket.destroy());
    socket.setEncoding('utf8').on('data', (piece: string) => {
      if ((line += piece).length > MAX_MESSAGE) return void socket.destroy();
      try {
        if (line.endsWith('\n')) resolve(JSON.parse(line));
      } catch {
        socket.destroy();
      }
    });
  });
}

async function hear(socket: net.Socket, answer: (notice: Notice) => Promise<object>): Promise<void> {
  const notice = v.safeParse(NOTICE, await readLine(socket));
  if (notice.success) socket.end(`${JSON.stringify(await answer(notice.output))}\n`);
  else socket.destroy();
}

/** Fails with `busy` if there is an agent for them already. Returns a way to leave. */
export async function announceAgent(
  cache: string,
  clipboard: Pick<Clipboard, 'name' | 'place' | 'claim'>,
  channel: string,
  answer: (notice: Notice) => Promise<object>,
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
  return lockFolder(folder, held, (socket) => void hear(socket, answer));
}

async function tell(folder: string, notice: Notice): Promise<unknown> {
  const socket = await connectToLock(folder);
  socket?.write(`${JSON.stringify(notice)}\n`);
  // One that is there and does not answer is told apart from none.
  return socket && ((await readLine(socket).finally(() => socket.destroy())) ?? null);
}

/** Tells each of this user's agents, and returns their answers. That of one that gave none is `null`. */
export async function tellAgents(cache: string, notice: () => Notice): Promise<unknown[]> {
  const names = await fs.promises.readdir(folderIn(cache)).catch(() => []);
  if (names.length === 0) return [];
  const made = notice();
  const answers = await Promise.all(
    names.map((name) => tell(path.join(folderIn(cache), name), made).catch(() => undefined)),
  );
  return answers.filter((answer) => answer !== undefined);
}
