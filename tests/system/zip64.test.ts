// The page's zips past both limits of the plain format, in the programs that people open them with.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { deliver } from '../../client/content.js';
import { encodeHeader, END_OF_ARCHIVE, paddingFor } from '../../client/files/tar-writer.js';
import { zipInto } from '../../web/archive/zip.js';
import { MiB } from '../support/bytes.js';
import { temporaryFolder } from '../support/sandbox.js';

const ZEROS = Buffer.alloc(MiB);

async function* tarOfZeros(files) {
  for (const [name, size] of files) {
    yield encodeHeader({ kind: 'file', name, alias: name, mode: 0o644, seconds: 1e9, size });
    for (let left = size; left > 0; left -= MiB) yield ZEROS.subarray(0, Math.min(left, MiB));
    yield paddingFor(size);
  }
  yield END_OF_ARCHIVE;
}

/** Long runs of zeros become holes, so it needs little disk. */
async function zipOf(files) {
  const file = `${temporaryFolder()}/a.zip`;
  const fd = fs.openSync(file, 'w');
  let offset = 0;
  const write = async (piece) => {
    if (piece.length < 4096 || !ZEROS.subarray(0, piece.length).equals(piece))
      fs.writeSync(fd, piece, 0, piece.length, offset);
    offset += piece.length;
  };
  await deliver(tarOfZeros(files), zipInto({ write, finish: async () => fs.closeSync(fd) }), undefined);
  return file;
}

const PYTHON = `import sys, zipfile
z = zipfile.ZipFile(sys.argv[1])
assert z.testzip() is None
print(*z.namelist(), sep="\\n")`;

/** Each lists the names. All but `jar tf` also read the content and check its CRC. */
const READERS = {
  unzip: 'unzip -tqq "$0" && unzip -Z1 "$0"',
  bsdtar: 'bsdtar xOf "$0" >/dev/null && bsdtar tf "$0"',
  Python: 'python3 -c "$1" "$0"',
  Java: 'jar tf "$0"',
  'Java, from a stream': 'jar t < "$0"',
};

test.each([
  ['70,000 entries', Array.from({ length: 70_000 }, (_, index) => [`d/${index}`, index % 3])],
  [
    'a file of over 4 GiB, and one beyond it',
    [
      ['first', 5],
      ['huge', 4097 * MiB],
      ['last', 7],
    ],
  ],
])('a zip with %s opens', { timeout: 600_000 }, async (_, files) => {
  const zip = await zipOf(files);
  const names = files.map(([name]) => `${name}\n`).join('');
  for (const [reader, line] of Object.entries(READERS)) {
    const { stdout, stderr } = await promisify(execFile)('sh', ['-c', line, zip, PYTHON], {
      maxBuffer: 8 * MiB,
    });
    expect([reader, stderr, stdout === names]).toEqual([reader, '', true]);
  }
});
