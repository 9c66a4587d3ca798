// Compiled code, kept in the user's cache folder. It holds no data, and pk works the same without it.
import fs from 'node:fs';
import path from 'node:path';
import { cacheFolder } from './paths.js';

export interface CodeCache {
  /** Those whose functions it covers. */
  actions: string[];
  code: Buffer;
}

const cacheFile = (): string => path.join(cacheFolder(), `code-${process.versions.v8}-${process.arch}`);
const isDisabled = (): boolean => Boolean(process.env.NODE_DISABLE_COMPILE_CACHE);

/** It is code, so it must be the user's alone: under `sudo`, the home folder may be somebody else's. */
function isPrivate({ uid, mode }: fs.Stats): boolean {
  return !process.geteuid || (uid === process.geteuid() && (mode & 0o022) === 0);
}

/** The file is a line of words (the build, the code's length, the actions), then the code. */
export function readCodeCache(build: string): CodeCache | undefined {
  if (isDisabled()) return undefined;
  let fd: number | undefined;
  try {
    fd = fs.openSync(cacheFile(), 'r');
    if (!isPrivate(fs.fstatSync(fd))) return undefined;
    const bytes = fs.readFileSync(fd);
    const code = bytes.subarray(bytes.indexOf(0x0a) + 1);
    const [madeFor, length, ...actions] = bytes
      .toString('latin1', 0, bytes.length - code.length)
      .trim()
      .split(' ');
    return madeFor === build && Number(length) === code.length ? { actions, code } : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

export function writeCodeCache(build: string, create: () => CodeCache): void {
  if (isDisabled()) return;
  try {
    let existing = cacheFolder();
    while (!fs.existsSync(existing) && existing !== path.dirname(existing)) existing = path.dirname(existing);
    if (process.geteuid && fs.statSync(existing).uid !== process.geteuid()) return;
    fs.mkdirSync(cacheFolder(), { recursive: true, mode: 0o700 });
    const { actions, code } = create();
    const heading = Buffer.from(`${[build, code.length, ...actions].join(' ')}\n`);
    // Synced and renamed, because V8 trusts the code that it is given.
    const partial = `${cacheFile()}.${process.pid}`;
    try {
      fs.writeFileSync(partial, Buffer.concat([heading, code]), { flag: 'wx', mode: 0o600, flush: true });
      fs.renameSync(partial, cacheFile());
    } finally {
      fs.rmSync(partial, { force: true });
    }
  } catch {
    // A home that is full or read-only costs only the speed-up.
  }
}
