// Keeps two processes out of one folder. Node has no file locks, so each listens on a socket
// in the folder: the system closes it however the process ends, and it works across containers.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { toHex, utf8 } from '../crypto/bytes.js';
import { randomBytes, sha256 } from '../crypto/primitives.js';
import { systemCode } from '../protocol/errors.js';

const LOCK_NAME = /^lock-[\da-f]{12}$/;

/** A socket's path has room for 104 bytes on some systems. */
const LONGEST_FOLDER = 80;
const MAX_CONNECTIONS = 16;

async function listen(address: string, onConnection: (socket: net.Socket) => void): Promise<net.Server> {
  const server = net.createServer(onConnection);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(address), 'listening');
  return server.on('error', () => undefined);
}

const pipeOf = (folder: string): string =>
  `\\\\.\\pipe\\pk-${toHex(sha256(utf8(fs.realpathSync.native(folder).toLowerCase())))}`;

const locksIn = (folder: string): string[] => fs.readdirSync(folder).filter((name) => LOCK_NAME.test(name));

async function isAlive(address: string): Promise<boolean> {
  const socket = net.connect(address);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(systemCode(error) ?? '');
  } finally {
    socket.destroy();
  }
}

async function withShortPath<Result>(
  folder: string,
  use: (short: string) => Promise<Result>,
): Promise<Result> {
  if (Buffer.byteLength(folder) <= LONGEST_FOLDER) return use(folder);
  const temporary = Buffer.byteLength(os.tmpdir()) < LONGEST_FOLDER - 20 ? os.tmpdir() : '/tmp';
  const link = path.join(temporary, `pk-${toHex(randomBytes(8))}`);
  fs.symlinkSync(folder, link);
  return use(link).finally(() => fs.unlinkSync(link));
}

/** `folder` is absolute. It throws `held` if another process has the lock. Returns a function that unlocks it. */
export async function lockFolder(
  folder: string,
  held: Error,
  onConnection: (socket: net.Socket) => void = (socket) => socket.destroy(),
): Promise<() => void> {
  if (process.platform === 'win32') {
    const server = await listen(pipeOf(folder), onConnection).catch(() => Promise.reject(held));
    return () => server.close();
  }
  return withShortPath(folder, async (short) => {
    // Announce first and look second. Of two that start together, both may give way, but never neither.
    const own = `lock-${toHex(randomBytes(6))}`;
    const server = await listen(path.join(short, own), onConnection);
    const unlock = (): void => {
      server.close();
      fs.rmSync(path.join(folder, own), { force: true });
    };
    for (const other of locksIn(folder).filter((name) => name !== own)) {
      if (await isAlive(path.join(short, other))) {
        unlock();
        throw held;
      }
      fs.rmSync(path.join(folder, other), { force: true });
    }
    return unlock;
  });
}

/** A connection to the process that has the lock, if one has. */
export function connectToLock(folder: string): Promise<net.Socket | undefined> {
  const first = async (addresses: string[]): Promise<net.Socket | undefined> => {
    for (const address of addresses) {
      const socket = net.connect(address).on('error', () => undefined);
      if (await once(socket, 'connect').catch(() => undefined)) return socket;
    }
    return undefined;
  };
  if (process.platform === 'win32') return first([pipeOf(folder)]);
  return withShortPath(folder, (short) => first(locksIn(folder).map((name) => path.join(short, name))));
}
