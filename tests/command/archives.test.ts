// Whatever tar knows as a tar is restored, or refused with a reason.
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import tar from 'tar-stream';
import { describe, expect, test } from 'vitest';
import { bytesOf, nameOf } from '../../client/files/name-bytes.js';
import { TarReader } from '../../client/files/tar-reader.js';
import { encodeHeader } from '../../client/files/tar-writer.js';
import { intoFolderUnnamed } from '../../client/files/unnamed.js';
import { collect, flipped, inPieces, MiB, noise } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { fails, ok, temporaryFolder } from '../support/sandbox.js';
import { archiveOf, END, FORMATS, hardLink, member, paxHeader } from '../support/tar-formats.js';
import { file, folder, link, plant, remove, survey, trees } from '../support/trees.js';

const join = (...parts) => Buffer.concat(parts);
const ONE = { a: file('a') };
const TWO = { ...ONE, d: folder({ b: file('b') }) };
const LARGE = { a: file(noise(3 * MiB).toString('latin1')) };

async function holding(content, options?) {
  const relay = await testRelay();
  const user = relay.machine();
  await relay.client().copy(content, options);
  fs.mkdirSync(user.path('in'));
  return { relay, user, arrived: () => survey(user.path('in')) };
}

test.each([
  ['V7', archiveOf(TWO, 'v7'), TWO],
  ['with a label', join(member({ name: 'LABEL', flag: 'V', format: 'v7' }), archiveOf(TWO)), TWO],
  [
    'with a global header',
    join(paxHeader({ comment: 'abc', mtime: 5 }, 'g'), archiveOf(ONE)),
    { a: file('a', 0o644, 5) },
  ],
  ['with another appended', join(archiveOf(ONE), archiveOf({ d: TWO.d }, 'pax')), TWO],
  ['whose first name looks like a picture', archiveOf({ GIF89a: ONE.a }), { GIF89a: ONE.a }],
  ['in gzip', gzipSync(archiveOf(LARGE)), LARGE],
  [
    'in two gzips, padded',
    join(gzipSync(archiveOf(ONE)), gzipSync(archiveOf(TWO)), Buffer.alloc(2 * MiB)),
    TWO,
  ],
])('a tar %s is restored', async (_, content, tree) => {
  const { user, arrived } = await holding(content);
  expect(await user.run(['move', '-o', 'in', '-preserve'])).toMatchObject({ code: 0, stderr: '' });
  expect(arrived()).toEqual(tree);
});

test.each([
  ['is cut between two entries', archiveOf(TWO).subarray(0, 1024), /cut short/],
  ['is cut in a header', archiveOf(TWO).subarray(0, 1100), /cut short/],
  ['is cut in a file', archiveOf(LARGE).subarray(0, MiB), /cut short/],
  ['has a damaged header', flipped(archiveOf(TWO), 1030), /damaged/],
  ['has a damaged pax record', flipped(archiveOf(TWO, 'pax'), 513), /damaged/],
  ['is followed by something else', join(archiveOf(TWO), Buffer.from('more')), /followed by/],
  ['is a later volume', join(member({ name: 'a', flag: 'M', format: 'v7' }), END), /one volume of several/],
  [
    'is a later pax volume',
    join(paxHeader({ 'GNU.volume.filename': 'a' }, 'g'), archiveOf(ONE)),
    /one volume/,
  ],
  ['is incremental', join(member({ name: 'd/', flag: 'D' }), END), /incremental/],
  ['has an old sparse file', join(member({ name: 'a', flag: 'S' }), END), /sparse/],
  ['has a header without bounds', paxHeader({ comment: 'x'.repeat(4 * MiB) }), /over 4 MiB/],
  ['is empty', Buffer.alloc(10240), /empty tar/],
  ['is in a gzip that is cut', gzipSync(archiveOf(LARGE)).subarray(0, -4), /gzip is damaged/],
  ['is in a gzip that is damaged', flipped(gzipSync(archiveOf(LARGE)), MiB), /gzip is damaged/],
  ['is in a gzip, and cut', gzipSync(archiveOf(TWO).subarray(0, 1024)), /cut short/],
  ['is in a gzip, and climbs out', gzipSync(join(member({ name: '../x' }), archiveOf(LARGE))), /leads out/],
  [
    'is in a gzip with more after it',
    join(gzipSync(archiveOf(TWO)), END, Buffer.from('more')),
    /followed by/,
  ],
  [
    'has a pipe, which a move would lose',
    join(member({ name: 'p', flag: '6' }), archiveOf(ONE)),
    /p is a pipe/,
  ],
])('a tar that %s is refused, and stays the clip', async (_, content, reason) => {
  const { relay, user, arrived } = await holding(content);
  await fails(user.run(['move', '-o', 'in']), reason);
  expect(arrived()).toEqual({});
  expect(content.equals(await relay.client().paste())).toBe(true);
});

test('a paste leaves a pipe out with a warning', async () => {
  const { user, arrived } = await holding(join(member({ name: 'p', flag: '6' }), archiveOf(ONE)));
  expect(await user.run(['-o', 'in', '-preserve'])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('p is a pipe'),
  });
  expect(arrived()).toEqual(ONE);
});

test.each([
  ['clip.gz', gzipSync('no tar'), /^$/],
  ['clip.Z', Buffer.from('1f9d906d00', 'hex'), /`tar xf in\/clip.Z`/],
  ['clip.lzma', Buffer.from('5d00008000ffffffffffffffff00', 'hex'), /`tar xf in\/clip.lzma`/],
  ['clip.xz', Buffer.from('\xfd7zXZ\0\0', 'latin1'), /`tar xf in\/clip.xz`/],
  ['clip.bin', join(Buffer.alloc(10240), noise(10)), /^$/],
])('what is no tar that pk can open is saved as %s', async (name, content, warning) => {
  const { user } = await holding(content);
  expect((await user.run(['move', '-o', 'in'])).stderr).toMatch(warning);
  expect(fs.readFileSync(user.path('in', name))).toEqual(content);
});

test('a name that pk made up replaces nothing, even with -force', async () => {
  const [long, short] = ['y'.repeat(300), 'y'.repeat(255)];
  const { relay, user, arrived } = await holding(archiveOf({ [long]: file('new') }));
  const mine = { [short]: file('mine'), a_b: file('mine') };
  plant(user.path('in'), mine);
  expect((await user.run(['move', '-o', 'in', '-force'])).stderr).toMatch(
    /in\/y+ exists, and a file of the clip/,
  );
  await relay.client().copy('new', { name: 'a\0b' });
  await fails(user.run(['move', '-o', 'in', '-force']), /in\/a_b exists/);
  expect(arrived()).toEqual(mine);
});

test('any bytes make a name, from which they come back', () => {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 3 }),
    fc.string({ unit: 'binary' }).map(Buffer.from),
    fc.constant(Buffer.from('\ufffd')),
  );
  fc.assert(
    fc.property(
      fc.array(piece),
      (pieces) => void expect(bytesOf(nameOf(join(...pieces)))).toEqual(join(...pieces)),
    ),
  );
});

test('a size and a time that ustar cannot hold are read back, by another reader too', async () => {
  const header = encodeHeader({
    kind: 'file',
    name: 'a',
    alias: 'a',
    mode: 0o644,
    seconds: 2 ** 34,
    size: 2 ** 33 + 1,
  });
  const extract = tar.extract().on('error', () => {});
  extract.write(header);
  expect((await extract[Symbol.asyncIterator]().next()).value.header).toMatchObject({ size: 2 ** 33 + 1 });
  const seen = { size: 0 };
  const reader = new TarReader(({ modified }) => ({
    write: (piece) => (seen.size += piece.length),
    end: () => Object.assign(seen, { modified }),
  }));
  const zeros = Buffer.alloc(64 * MiB);
  for (const piece of [header, ...Array(129).fill(zeros)])
    reader.write(piece.subarray(0, seen.size < 2 ** 33 ? undefined : 2048));
  reader.end();
  expect(seen).toEqual({ size: 2 ** 33 + 1, modified: 2 ** 34 * 1000 });
});

describe.runIf(process.platform === 'linux')('names are bytes', () => {
  const TWINS = { 'caf\xe9': file('1'), 'caf\xe8': file('2'), 'caf%E9': file('3'), way: link('caf\xe8') };

  test.each(FORMATS)('in %s, and in the targets of links', async (format) => {
    const content = join(archiveOf(TWINS, format), hardLink('hard', 'caf\xe9', format), END);
    const { user, arrived } = await holding(content);
    expect(await user.run(['move', '-o', 'in', '-preserve'])).toMatchObject({ code: 0, stderr: '' });
    expect(arrived()).toEqual({ ...TWINS, hard: file('1') });
  });

  test('and a reader that knows only UTF-8, as pk 0.1, gets a different name for each', async () => {
    const { user } = await holding('');
    plant(user.path('t'), TWINS);
    const extract = tar.extract();
    extract.end((await user.sh('pk copy t && pk paste')).bytes);
    const seen = {};
    for await (const entry of extract)
      seen[entry.header.name] = entry.header.linkname ?? String(await collect(entry));
    expect(seen).toEqual({
      't/': '',
      't/caf%E9 (2)': '1',
      't/caf%E8': '2',
      't/caf%E9': '3',
      't/way': 'caf%E8',
    });
  });

  test('in a stream', async () => {
    const { relay, user, arrived } = await holding('');
    const pull = user.start(['pull', '-o', 'in', '-preserve']);
    await relay.client().push(archiveOf(TWINS, 'pax'), { wait: true });
    await ok(pull.done);
    expect(arrived()).toEqual(TWINS);
  });

  test('however small the pieces are in which an archive comes', async () => {
    const home = temporaryFolder();
    const size = fc.oneof(fc.integer({ min: 7, max: 600 }), fc.constant(MiB));
    await fc.assert(
      fc.asyncProperty(
        trees(false),
        fc.constantFrom(...FORMATS),
        fc.boolean(),
        size,
        async (tree, format, isZipped, each) => {
          const target = fs.mkdtempSync(`${home}/in-`);
          const saving = intoFolderUnnamed(target, { preserve: true, warn: expect.unreachable });
          const archive = archiveOf(tree, format);
          for await (const piece of inPieces(isZipped ? gzipSync(archive, { level: 0 }) : archive, each))
            await saving.write(piece);
          await saving.finish();
          await saving.close(false);
          expect(survey(target)).toEqual(tree);
          remove(target);
        },
      ),
    );
  });
});
