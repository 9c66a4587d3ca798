// Notices new images in a folder, once each is whole.
import fs from 'node:fs';
import path from 'node:path';
import { sniff } from '../../client/media-type.js';
import { toHex } from '../../crypto/bytes.js';
import { failure } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';

/** A file is looked at once it has been left alone for this long. */
const QUIET_TIME = 100;

/** By the format's own end, so that a writer that pauses does not get half an image sent. */
export function isWholeImage(bytes: Buffer): boolean {
  const end = toHex(bytes.subarray(-12));
  const tests: Record<string, () => boolean> = {
    'image/png': () => end === '0000000049454e44ae426082',
    'image/jpeg': () => end.endsWith('ffd9'),
    'image/gif': () => end.endsWith('003b'),
    'image/webp': () => bytes.readUInt32LE(4) + 8 === bytes.length,
  };
  return tests[sniff(bytes).type]?.() ?? false;
}

const isCandidate = (name: string): boolean => /^[^.].*\.(?:png|jpe?g|gif|webp)$/is.test(name);

/** A file is the same under another name, and another once it is written anew. */
const identityOf = ({ ino, size, mtimeMs }: fs.Stats): string => `${ino} ${size} ${mtimeMs}`;

export interface ScreenshotOptions {
  maxBytes: number;
  onImage: (bytes: Uint8Array, file: { path: string; name: string }) => void;
  onRefusal: (reason: string) => void;
}

/** Returns a way to stop. */
export function watchScreenshots(
  folder: string,
  { maxBytes, onImage, onRefusal }: ScreenshotOptions,
): () => void {
  const timers = new Map<string, NodeJS.Timeout>();
  const seen = new Set<string>();
  const statsOf = (name: string): fs.Stats | undefined =>
    fs.lstatSync(path.join(folder, name), { throwIfNoEntry: false });

  function look(name: string): void {
    timers.delete(name);
    const file = path.resolve(folder, name);
    try {
      const stats = statsOf(name);
      if (!stats?.isFile() || seen.has(identityOf(stats))) return;
      if (stats.size > maxBytes)
        return onRefusal(`${name} is over ${formatSize(maxBytes)}, the [Sync] MaxBytes`);
      const bytes = fs.readFileSync(file);
      if (bytes.length !== stats.size || !isWholeImage(bytes)) return;
      seen.add(identityOf(stats));
      onImage(bytes, { path: file, name });
    } catch (error) {
      onRefusal(failure('input', `cannot read ${file}`, error).message);
    }
  }

  try {
    for (const stats of fs.readdirSync(folder).filter(isCandidate).map(statsOf))
      if (stats) seen.add(identityOf(stats));
    const watcher = fs.watch(folder, (_, name) => {
      if (!name || !isCandidate(name)) return;
      clearTimeout(timers.get(name));
      timers.set(name, setTimeout(look, QUIET_TIME, name));
    });
    watcher.on('error', (error) => onRefusal(failure('input', `cannot watch ${folder}`, error).message));
    return () => {
      watcher.close();
      for (const timer of timers.values()) clearTimeout(timer);
    };
  } catch (error) {
    throw failure('input', `cannot watch ${folder}`, error);
  }
}
