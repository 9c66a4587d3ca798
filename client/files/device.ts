// A pipe or a device that `-o` names. A write to one may wait for ever, so closing it waits for none.
import type fs from 'node:fs';
import net from 'node:net';
import { FileWriter, openFile, syncFile } from '../../io/file.js';
import { native } from './name-bytes.js';
import { closeQuietly, type Saving } from './saving.js';

/** Node would spell these so that Windows takes them for files. */
export function windowsDevice(given: string): string | undefined {
  const name = /^(?:[\\/]{2}\.[\\/]|\.[\\/])?(nul|con|prn|aux|(?:com|lpt)\d):?$/i.exec(given)?.[1];
  return process.platform === 'win32' && name ? `\\\\.\\${name}` : undefined;
}

export async function intoDevice(target: string, stats?: fs.Stats): Promise<Saving> {
  const fd = await openFile(native(target), 'w');
  if (stats?.isFIFO()) return intoPipe(target, fd);
  const writer = new FileWriter(fd);
  return {
    paths: [target],
    write: (piece) => writer.write(piece),
    async finish() {
      await writer.flush();
      if (stats?.isBlockDevice()) await syncFile(fd);
    },
    close() {
      void writer.settle().then(() => closeQuietly(fd));
      return Promise.resolve();
    },
  };
}

/** It stays off the thread pool, which an exit waits for. */
function intoPipe(target: string, fd: number): Saving {
  const pipe = new net.Socket({ fd, readable: false, writable: true }).on('error', () => undefined);
  return {
    paths: [target],
    write: (piece) =>
      new Promise((resolve, reject) => pipe.write(piece, (error) => (error ? reject(error) : resolve()))),
    finish: () => Promise.resolve(),
    close() {
      pipe.destroy();
      return Promise.resolve();
    },
  };
}
