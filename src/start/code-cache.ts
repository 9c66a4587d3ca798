// Compiled code, kept in the user's cache folder. It holds no data, and pk works the same without it.
import fs from 'node:fs';
import path from 'node:path';
import { replaceFile } from '../../io/replace.js';
import { cacheFolder } from '../paths.js';

/** The file is a line that names the build and the code's length, then the code. V8 copies code that is not aligned. */
const HEADING_SIZE = 32;
const headingOf = (build: string, length: number): string =>
  `${`${build} ${length}`.padEnd(HEADING_SIZE - 1)}\n`;

const cacheFile = (name: string): string =>
  path.join(cacheFolder(), `code-${name}-${process.versions.v8}-${process.arch}`);

const isDisabled = (): boolean => Boolean(process.env.NODE_DISABLE_COMPILE_CACHE);

/** It is code, so it must be the user's alone: under `sudo`, the home folder may be somebody else's. */
function isPrivate({ uid, mode }: fs.Stats): boolean {
  return !process.geteuid || (uid === process.geteuid() && (mode & 0o022) === 0);
}

export function readCodeCache(name: string, build: string): Buffer | undefined {
  if (isDisabled()) return undefined;
  let fd: number | undefined;
  try {
    fd = fs.openSync(cacheFile(name), 'r');
    const stats = fs.fstatSync(fd);
    if (!isPrivate(stats)) return undefined;
    const bytes = Buffer.allocUnsafe(stats.size);
    const code = bytes.subarray(HEADING_SIZE, fs.readSync(fd, bytes, 0, bytes.length, 0));
    return bytes.toString('latin1', 0, HEADING_SIZE) === headingOf(build, code.length) ? code : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

export function writeCodeCache(name: string, build: string, create: () => Buffer): void {
  if (isDisabled()) return;
  try {
    let existing = cacheFolder();
    while (!fs.existsSync(existing) && existing !== path.dirname(existing)) existing = path.dirname(existing);
    if (process.geteuid && fs.statSync(existing).uid !== process.geteuid()) return;
    fs.mkdirSync(cacheFolder(), { recursive: true, mode: 0o700 });
    const code = create();
    const heading = Buffer.from(headingOf(build, code.length));
    // Whole or not at all, because V8 trusts the code that it is given.
    replaceFile(cacheFile(name), Buffer.concat([heading, code]));
  } catch {
    // A home that is full or read-only costs only the speed-up.
  }
}
