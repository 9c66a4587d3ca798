import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import tar from 'tar-stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { component } from '../../client/files/names.js';
import { unpackInto } from '../../client/files/unpack.js';
import { collect, digest, flipped, MiB, noise, text } from '../support/bytes.js';
import { middlebox, testRelay, unmarked } from '../support/relay.js';
import { fails, ok, temporaryFolder } from '../support/sandbox.js';

/** All that a copy must keep of what is under `root`. */
function describeTree(root, name = '') {
  const file = path.join(root, name);
  const stats = fs.lstatSync(file);
  const content = stats.isSymbolicLink()
    ? `-> ${fs.readlinkSync(file)}`
    : stats.isFile()
      ? digest(fs.readFileSync(file))
      : 'folder';
  const children = stats.isDirectory()
    ? fs
        .readdirSync(file)
        .sort()
        .flatMap((child) => describeTree(root, path.join(name, child)))
    : [];
  return [[name, stats.mode.toString(8), Math.floor(stats.mtimeMs / 1000), content], ...children];
}

function write(root, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(root, name)), { recursive: true });
    fs.writeFileSync(path.join(root, name), content);
  }
}

const ODD_NAMES = [
  'with space',
  '9.41\u202fAM.png',
  '🎉',
  'e\u0301',
  'line\nbreak',
  'é\nbreak',
  '-dash',
  '123',
  'back\\slash',
  'x'.repeat(255),
  'é'.repeat(127),
];

function oddTree(root) {
  write(root, {
    empty: '',
    'bin/run': '#!/bin/sh\n',
    large: noise(3 * MiB + 1),
    'a/b/c/deep': 'deep',
    old: 'old',
    older: 'older',
    'locked/in': 'in',
  });
  write(root, Object.fromEntries(ODD_NAMES.map((name) => [`names/${name}`, name])));
  write(
    root,
    Object.fromEntries(Array.from({ length: 1500 }, (_, index) => [`many/${index}`, noise(index)])),
  );
  fs.mkdirSync(path.join(root, 'hollow'));
  fs.symlinkSync('nowhere', path.join(root, 'dangling'));
  fs.symlinkSync('/etc', path.join(root, 'outward'));
  fs.lutimesSync(path.join(root, 'dangling'), 1e9, 1e9);
  fs.chmodSync(path.join(root, 'bin/run'), 0o750);
  for (const [name, date] of [
    ['old', '1975-05-05'],
    ['older', '1960-01-01'],
    ['a/b', '2040-01-01'],
  ]) {
    fs.utimesSync(path.join(root, name), new Date(date), new Date(date));
  }
  // Node's `mtime` rounds this up to the next second.
  fs.utimesSync(path.join(root, 'many/1'), 1e9, 1e9 + 0.9999);
  fs.chmodSync(path.join(root, 'locked'), 0o710);
}

function archive(entries) {
  const pack = tar.pack();
  for (const { content = 'x', ...header } of entries) pack.entry(header, header.type ? '' : content);
  pack.finalize();
  return collect(pack);
}

async function users(options?, config = {}) {
  const relay = await testRelay(options);
  const receiver = relay.machine(config);
  fs.mkdirSync(receiver.path('in'));
  return {
    relay,
    sender: relay.machine(config),
    receiver,
    arrived: () => fs.readdirSync(receiver.path('in')).sort(),
  };
}

describe.each([
  ['a named channel', undefined, { Channel: 'work' }],
  ['the default channel', undefined, {}],
  ['a relay that speaks only piknik’s protocol', unmarked, {}],
])('through %s', (_, options, config) => {
  test('a folder comes back as it was', async () => {
    const { sender, receiver, arrived } = await users(options, config);
    oddTree(sender.path('tree'));
    expect(await sender.run(['copy', 'tree/'])).toMatchObject({ code: 0, stderr: '' });
    expect(await receiver.run(['move', '-o', 'in'])).toMatchObject({ code: 0, stderr: '' });
    expect(arrived()).toEqual(['tree']);
    expect(describeTree(receiver.path('in/tree'))).toEqual(describeTree(sender.path('tree')));
  });
});

test('one file travels as its own bytes, with its name, mode and time', async () => {
  const { sender, receiver } = await users();
  write(sender.home, { '-run me': 'bytes' });
  fs.chmodSync(sender.path('-run me'), 0o751);
  fs.utimesSync(sender.path('-run me'), 1e8, 1e8);
  await ok(sender.run(['-copy', '--', '-run me']));
  expect(await ok(receiver.run([]))).toBe('bytes');
  expect(JSON.parse(await ok(receiver.run(['-o', 'in', '-json']))).paths).toEqual(['in/-run me']);
  await ok(receiver.run(['-o', 'renamed']));
  for (const name of ['in/-run me', 'renamed'])
    expect(describeTree(receiver.path(name))).toEqual(describeTree(sender.path('-run me')));
});

test('several paths, and `.`, travel as a tar that tar reads; a copied tar stays a file', async () => {
  const { sender, receiver, arrived } = await users();
  write(sender.home, { 'project/a': 'a', b: 'b' });
  await ok(sender.sh('cd project && pk copy . ../b'));
  expect(await ok(receiver.sh('pk paste -o saved.tar && pk paste | tar -tf -'))).toBe(
    'project/\nproject/a\nb\n',
  );
  await ok(receiver.sh('pk copy saved.tar && pk paste -o in'));
  expect(arrived()).toEqual(['saved.tar']);
});

test('a clip with no name is saved by its type, privately, and a piped tar is restored', async () => {
  const { sender, receiver, arrived } = await users();
  write(sender.home, { 'folder/a': 'a' });
  for (const line of ['echo text | pk copy', 'ln folder/a folder/twin && tar -cf - folder | pk copy']) {
    await ok(sender.sh(line));
    await ok(receiver.run(['-o', 'in']));
  }
  expect(arrived()).toEqual(['clip.txt', 'folder']);
  expect(fs.statSync(receiver.path('in/clip.txt')).mode & 0o777).toBe(0o600);
  expect(fs.readFileSync(receiver.path('in/folder/twin'), 'utf8')).toBe('a');
});

test('what exists is kept without -force; with it, files are replaced and folders merged', async () => {
  const { sender, receiver } = await users();
  write(sender.home, { 'tree/a': 'new', 'tree/sub/b': 'new', other: 'new' });
  write(receiver.home, { 'in/tree/a': 'old', 'in/tree/mine': 'mine', 'outside/b': 'outside' });
  await ok(sender.run(['copy', 'other', 'tree']));
  fs.symlinkSync(receiver.path('outside'), receiver.path('in/tree/sub'));
  const snapshot = () => [describeTree(receiver.path('in')).slice(1), describeTree(receiver.path('outside'))];
  const before = snapshot();
  await fails(receiver.run(['move', '-o', 'in']), /in\/tree already exists\. Use -force/);
  await fails(receiver.run(['move', '-o', 'in', '-force']), /in\/tree\/sub is not a folder/);
  expect(snapshot()).toEqual(before);

  fs.unlinkSync(receiver.path('in/tree/sub'));
  await ok(receiver.run(['move', '-o', 'in', '-force']));
  expect(await ok(receiver.sh('cd in && cat other tree/a tree/sub/b tree/mine'))).toBe('newnewnewmine');
});

test.each([
  ['climbs out', [{ name: '../x' }]],
  ['climbs out from within', [{ name: 'a/../../x' }]],
  ['is absolute', (home) => [{ name: `${home}/x` }]],
  ['goes through a link', [{ name: 'link', type: 'symlink', linkname: '../..' }, { name: 'link/x' }]],
  [
    'makes a folder of a link',
    [
      { name: 'link', type: 'symlink', linkname: '../..' },
      { name: 'link/', type: 'directory', mode: 0o777 },
    ],
  ],
  [
    'puts a link in a file’s place, and goes through it',
    [{ name: 'link' }, { name: 'link', type: 'symlink', linkname: '../..' }, { name: 'link/x' }],
  ],
  [
    'hard-links to a file that a link has replaced',
    [
      { name: 'a' },
      { name: 'a', type: 'symlink', linkname: '../../.piknik.toml' },
      { name: 'x', type: 'link', linkname: 'a' },
    ],
  ],
  ['hard-links to what is outside', [{ name: 'x', type: 'link', linkname: '../../.piknik.toml' }]],
  [
    'hard-links through a link',
    [
      { name: 'link', type: 'symlink', linkname: '../..' },
      { name: 'x', type: 'link', linkname: 'link/.piknik.toml' },
    ],
  ],
])('an archive that %s writes nothing, and is not consumed', async (_, entries) => {
  const { relay, receiver, arrived } = await users();
  await relay
    .client()
    .copy(
      await archive([{ name: 'harmless' }, ...(Array.isArray(entries) ? entries : entries(receiver.home))]),
    );
  await fails(receiver.run(['move', '-o', 'in', '-force']), /so nothing was restored/);
  expect([arrived(), fs.existsSync(receiver.path('x'))]).toEqual([[], false]);
  await relay.until({ clips: 1 });
});

test('a file never follows a link of the same name, nor brings set-id bits', async () => {
  const { relay, receiver, arrived } = await users();
  await relay
    .client()
    .copy(
      await archive([
        { name: 'x', type: 'symlink', linkname: '../../x' },
        { name: 'x', mode: 0o6755 },
        { name: 'y'.repeat(300) },
      ]),
    );
  expect((await receiver.run(['-o', 'in'])).stderr).toMatch(/^pk: warning: y+ cannot/);
  expect([arrived(), fs.existsSync(receiver.path('x'))]).toEqual([['x', 'y'.repeat(255)], false]);
  expect(fs.lstatSync(receiver.path('in/x')).mode & 0o7777).toBe(0o755);
});

test.each([
  ['../x', 'x'],
  ['/tmp/x', 'x'],
  ['..', '__'],
  ['a\0\x1b[2Jb', 'a_\x1b[2Jb'],
])('the name %j in a manifest stays inside the folder', async (name, saved) => {
  const { relay, receiver, arrived } = await users();
  await relay.client().copy('x', { name });
  const { code, stderr } = await receiver.run(['-o', 'in']);
  expect([code, arrived()]).toEqual([0, [saved]]);
  expect(stderr).toMatch(/^pk: warning: [ -~]+\n$/);
});

test('on a file system that ignores case and refuses colons, those files are renamed and the rest arrive', async () => {
  const target = temporaryFolder();
  const { openSync } = fs;
  const spy = vi.spyOn(fs, 'openSync').mockImplementation((file, ...rest) => {
    const name = path.basename(file);
    if (name.includes(':')) throw Object.assign(new Error(), { code: 'EINVAL' });
    const twin = fs
      .readdirSync(path.dirname(file))
      .find((other) => other.toLowerCase() === name.toLowerCase());
    return openSync(path.join(path.dirname(file), twin ?? name), ...rest);
  });
  onTestFinished(() => spy.mockRestore());
  const warnings = [];
  const saving = unpackInto(target, { warn: (warning) => warnings.push(warning) });
  await saving.write(
    await archive(['README.md', 'Readme.md', '12:30.txt', 'plain'].map((name) => ({ name: `d/${name}` }))),
  );
  await saving.finish();
  await saving.close();
  expect(fs.readdirSync(path.join(target, 'd')).sort()).toEqual([
    '12_30.txt',
    'README.md',
    'Readme (2).md',
    'plain',
  ]);
  expect(warnings).toHaveLength(2);
});

test('any name becomes one component that fits, on any platform', () => {
  expect(['CON', 'nul.txt', 'a\\..\\b', 'C:x', 'dot.'].map((name) => component(name, 'win32'))).toEqual([
    '_CON',
    '_nul.txt',
    'a_.._b',
    'C_x',
    'dot_',
  ]);
  const name = fc
    .array(fc.oneof(fc.constantFrom('.', '/', '\\', '\0', 'é'.repeat(100)), fc.string({ unit: 'binary' })))
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(name, fc.constantFrom('posix', 'win32'), (given, platform) => {
      const safe = component(given, platform);
      expect(path[platform].dirname(path[platform].join('in', safe))).toBe('in');
      expect(Buffer.byteLength(safe)).toBeLessThanOrEqual(255);
    }),
  );
});

test('any archive, however it is damaged, touches nothing outside the target', async () => {
  const name = fc
    .array(fc.constantFrom('a', 'b', '..', '.', '', 'outside'), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/') || 'a');
  const entry = fc.record({
    name,
    type: fc.constantFrom(undefined, 'directory', 'symlink', 'link', 'fifo'),
    linkname: fc.oneof(name, fc.constant('../../outside')),
  });
  const home = temporaryFolder();
  write(home, { 'outside/a': 'untouched' });
  const before = describeTree(path.join(home, 'outside'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(entry, { maxLength: 5 }),
      fc.option(fc.nat()),
      fc.boolean(),
      async (entries, at, isCut) => {
        const target = fs.mkdtempSync(path.join(home, 'in-'));
        const whole = await archive(entries);
        const saving = unpackInto(target, { force: true, warn() {} });
        const bytes = at === null ? whole : isCut ? whole.subarray(0, at % whole.length) : flipped(whole, at);
        const failure = await saving
          .write(bytes)
          .then(() => saving.finish())
          .catch((error) => error);
        await saving.close();
        if (failure) expect([failure.name, fs.readdirSync(target)]).toEqual(['PkError', []]);
        fs.rmSync(target, { recursive: true });
        expect([fs.readdirSync(home), describeTree(path.join(home, 'outside'))]).toEqual([
          ['outside'],
          before,
        ]);
      },
    ),
  );
});

test('a transfer that fails halfway leaves nothing under a final name', async () => {
  const { relay, sender, receiver, arrived } = await users(undefined, { Channel: 'work' });
  write(sender.home, { 'tree/first': 'first', 'tree/large': noise(8 * MiB) });
  await ok(sender.run(['copy', 'tree']));
  const broken = await middlebox(relay.address, (piece, { from, offset }) =>
    from === 'relay' && offset > 4 * MiB ? flipped(piece, 100) : piece,
  );
  for (const target of ['in', 'in/file'])
    await fails(receiver.run(['move', '-o', target, '-connect', broken.address]), /signature|authentic/);
  expect(arrived()).toEqual([]);
});

test('a copy that cannot be made says why, and leaves the previous clip', async () => {
  const { relay, sender, receiver } = await users();
  await relay.client().copy('previous');
  write(sender.home, { 'a/x': '', 'b/x': '' });
  await fails(sender.run(['copy', 'a', 'absent']), /cannot read absent: no such file/);
  await fails(sender.run(['copy', 'a/x', 'b/x']), /would both arrive as x/);
  await fails(receiver.run(['move', '-o', 'absent/deep/']), /cannot write absent\/deep\/: no such file/);
  await fails(receiver.run(['move', '-o', 'absent/file']), /cannot write absent\/file: no such file/);
  expect(text(await relay.client().paste())).toBe('previous');
});

test.runIf(process.platform === 'linux')('pipes are read when named and left out of folders', async () => {
  const { sender, receiver } = await users();
  expect(await ok(sender.sh('echo piped | pk copy /dev/stdin && pk paste -o /dev/null && pk'))).toBe(
    'piped\n',
  );
  write(sender.home, { 'tree/file': 'kept' });
  const { code, stderr } = await sender.sh('mkfifo tree/pipe && pk copy tree');
  expect([code, stderr]).toEqual([
    0,
    expect.stringMatching(/^pk: warning: tree\/pipe is a socket, pipe.*\n$/),
  ]);
  expect(await ok(receiver.sh('pk -o in && cat in/tree/*'))).toBe('kept');
});

test('a folder entry that declares a size is restored', async () => {
  const { relay, receiver } = await users();
  const bytes = await archive([{ name: 'd/', type: 'directory' }, { name: 'd/a' }]);
  // One more in the size and one less in the mode leave the header's checksum right.
  bytes[134]++;
  bytes[105]--;
  await relay.client().copy(bytes);
  expect(await ok(receiver.sh('pk move -o in && cat in/d/a'))).toBe('x');
});

test('-o follows a link that the user names, and takes /dev/stdout for standard output', async () => {
  const { relay, receiver } = await users();
  await relay.client().copy('new');
  expect(
    await ok(
      receiver.sh(
        'echo old > file && ln -s file link && pk -o link -force && pk -o /dev/stdout > out && cat file out && readlink link',
      ),
    ),
  ).toBe('newnewfile\n');
});

test('the last entry of a name wins, and a file that is listed twice arrives once', async () => {
  const { relay, receiver, arrived } = await users();
  const entries = [
    { name: 'a', content: 'old' },
    { name: 'a', content: 'new' },
    { name: 'a', type: 'link', linkname: 'a' },
  ];
  await relay.client().copy(await archive(entries));
  expect(await receiver.sh('pk move -o in && cat in/a')).toMatchObject({ stdout: 'new', stderr: '' });
  expect(arrived()).toEqual(['a']);
});

test('a sparse file, whose entry is not its content, is refused with the way to restore it', async () => {
  const { relay, receiver, arrived } = await users();
  await relay.client().copy(await archive([{ name: 'disk', pax: { 'GNU.sparse.size': '3145728' } }]));
  await fails(receiver.run(['move', '-o', 'in']), /sparse file\. Try `pk paste \| tar x`/);
  expect(arrived()).toEqual([]);
  await relay.until({ clips: 1 });
});

test('-o says that a folder was saved as a tar, and makes the folder if its path ends in a slash', async () => {
  const { sender, receiver, arrived } = await users();
  await fails(receiver.run(['-o', 'in/unused/']), /is empty/);
  write(sender.home, { 'photos/a': 'a' });
  await ok(sender.run(['copy', 'photos']));
  expect((await receiver.run(['-o', 'in/pics'])).stderr).toMatch(
    /in\/pics is a tar.*`tar xf in\/pics`.*slash/,
  );
  expect(await receiver.sh('pk -o in/all.tar && pk -o in/made/ && cat in/made/photos/a')).toMatchObject({
    stdout: 'a',
    stderr: '',
  });
  expect(arrived()).toEqual(['all.tar', 'made', 'pics']);
});

test('-o takes .. after a link as the system does', async () => {
  const { relay, receiver, arrived } = await users();
  await relay.client().copy('x', { name: 'named' });
  await ok(receiver.sh('mkdir in/sub && ln -s in/sub link && pk -o link/.. && pk -o link/../file'));
  expect(arrived()).toEqual(['file', 'named', 'sub']);
});
