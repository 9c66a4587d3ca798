// Keeps two relays out of one data folder. Node has no file locks, so each relay listens on a socket
// in the folder: the system closes it however the process ends, and it works across containers.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { toHex, utf8 } from '../../crypto/bytes.js';
import { randomBytes, sha256 } from '../../crypto/primitives.js';
import { PkError, systemCode } from '../../protocol/errors.js';

const LOCK_NAME = /^lock-[\da-f]{12}$/;

/** A socket's path has room for 104 bytes on some systems. */
const LONGEST_FOLDER = 80;

const held = (folder: string): PkError =>
  new PkError(
    'store',
    `another relay is using ${folder}. Stop it, or give this one its own folder with -datadir`,
  );

async function listen(address: string): Promise<net.Server> {
  const server = net.createServer((socket) => socket.destroy());
  await once(server.listen(address), 'listening');
  return server.on('error', () => undefined);
}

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

/** `folder` is absolute. Returns a function that unlocks it. */
export async function lockFolder(folder: string): Promise<() => void> {
  if (process.platform === 'win32') {
    const name = toHex(sha256(utf8(fs.realpathSync.native(folder).toLowerCase())));
    const server = await listen(`\\\\.\\pipe\\pk-${name}`).catch(() => Promise.reject(held(folder)));
    return () => server.close();
  }
  return withShortPath(folder, async (short) => {
    // Announce first and look second. Of two relays that start together, both may give way, but never neither.
    const own = `lock-${toHex(randomBytes(6))}`;
    const server = await listen(path.join(short, own));
    const unlock = (): void => {
      server.close();
      fs.rmSync(path.join(folder, own), { force: true });
    };
    for (const other of fs.readdirSync(folder).filter((name) => LOCK_NAME.test(name) && name !== own)) {
      if (await isAlive(path.join(short, other))) {
        unlock();
        throw held(folder);
      }
      fs.rmSync(path.join(folder, other), { force: true });
    }
    return unlock;
  });
}
