// What differs between the npm package and a single executable.
import fs from 'node:fs';
import path from 'node:path';
import { getRawAsset, isSea } from 'node:sea';
import { PkError } from '../protocol/errors.js';

/** How to start this pk again, by full paths: the executable alone, or Node and the script. */
export function ownCommand(): [string, ...string[]] {
  return isSea() ? [process.execPath] : [process.execPath, fs.realpathSync(process.argv[1] ?? '')];
}

/** As seen from the library's bundle, from the command's, and from the source. */
const PAGE_PLACES = ['page', '../page', '../dist/page'];

export function readPageFile(name: string): Buffer {
  if (isSea()) return Buffer.from(getRawAsset(`dist/page/${name}`) as ArrayBuffer);
  const file = PAGE_PLACES.map((place) => path.join(import.meta.dirname, place, name)).find((each) =>
    fs.existsSync(each),
  );
  if (!file)
    throw new PkError('internal', 'the page is missing from this installation', {
      advice: 'Install pk again',
    });
  return fs.readFileSync(file);
}
