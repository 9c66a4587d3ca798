// Real tar programs, real folders and real mounts.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { MiB, noise } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { fails, ok, ROOT } from '../support/sandbox.js';
import { file, folder, link, plant, survey } from '../support/trees.js';

const PLAIN = {
  a: file('a', 0o755),
  large: file(noise(MiB).toString('latin1')),
  d: folder({ 'caf\xe9': file('1'), 'caf\xe8': file('2'), way: link('caf\xe9') }, 0o750),
};
const LONG = {
  ...PLAIN,
  ['\xe9'.repeat(200)]: folder({ ['\xc3\xa9'.repeat(100)]: link('\xe8'.repeat(150)) }),
  old: file('', 0o600, -1e8),
};

async function withTree(tree) {
  const relay = await testRelay();
  const user = relay.machine({}, { env: { LANG: 'C.UTF-8' } });
  plant(user.path('out'), { t: folder(tree) });
  fs.mkdirSync(user.path('in'));
  return { relay, user, arrived: () => survey(user.path('in')) };
}

test.each([
  ['tar -H v7', PLAIN],
  ['tar -H ustar', PLAIN],
  ['tar -H oldgnu', LONG],
  ['tar -H gnu -V LABEL', LONG],
  ['tar -H posix -V LABEL', LONG],
  ['tar -z', LONG],
  ['bsdtar --format pax', LONG],
  ['bsdtar --format gnutar', PLAIN],
  ['bsdtar --format v7tar', PLAIN],
  ['bsdtar -z', LONG],
])('what `%s` makes is restored, hard links too', async (program, tree) => {
  const { user, arrived } = await withTree(tree);
  await ok(user.sh(String.raw`ln out/t/d/caf$(printf '\351') out/t/hard && touch -r out/t/a out/t`));
  await ok(user.sh(`${program} -C out -cf - t | pk copy && pk move -o in -preserve`));
  expect(arrived()).toEqual(survey(user.path('out')));
});

test('what `git archive` makes is restored', async () => {
  const { user } = await withTree(LONG);
  const commit = 'git init -q && git add . && git -c user.name=a -c user.email=a@example.com commit -qm a';
  await ok(
    user.sh(
      `cd out && ${commit} && git archive HEAD | pk copy && pk move -o ../in && diff -r --no-dereference t ../in/t`,
    ),
  );
});

describe.each(['gnu', 'posix'])('of the %s format', (format) => {
  test.each([
    ['a first volume', '-M -L 700 -f 1 -f 2 out && pk copy < 1', /volume/],
    ['a later volume', '-M -L 700 -f 1 -f 2 out && pk copy < 2', /volume/],
    ['a sparse file', '-S holes | pk copy', /sparse/],
    ['an empty archive', '-T /dev/null | pk copy', /empty tar/],
  ])('%s is refused with the reason', async (_, line, reason) => {
    const { user, arrived } = await withTree(PLAIN);
    await ok(user.sh(`truncate -s 1M holes && tar -H ${format} -c ${line}`));
    await fails(user.run(['move', '-o', 'in']), reason);
    expect(arrived()).toEqual({});
  });
});

test('GNU tar restores what pk sends, to the byte, and bsdtar with escapes', async () => {
  const { user, arrived } = await withTree(LONG);
  await ok(user.sh('pk copy out/t && pk paste | tar -C in -xp'));
  expect(arrived()).toEqual({ t: folder(LONG) });
  expect(await ok(user.sh('pk copy out/t/d && pk paste | bsdtar -xf - && cat d/caf%E9 d/caf%E8 d/way'))).toBe(
    '121',
  );
});

test.each([path.join(ROOT, 'node_modules'), '/usr/share/doc'])('%s arrives as it is', async (source) => {
  const user = (await testRelay()).machine({ Channel: 'work' }, { env: { SOURCE: fs.realpathSync(source) } });
  // Vitest writes there while the tests run.
  await ok(user.sh('tar -C "$SOURCE" --exclude ".vite*" -c . | { mkdir t; tar -C t -xp; }'));
  const list = (root) => ok(user.sh(`cd ${root} && find . -printf '%p %y %m %Ts %l\\n' | sort`));
  await ok(user.sh('pk copy t && pk move -o in/ -preserve && diff -r --no-dereference t in/t'));
  expect(await list('in/t')).toBe(await list('t'));
});

test.each([
  [
    'another file system',
    'mount -t tmpfs none in/t/d',
    /cannot merge into in\/t\/d: it is on another file system/,
  ],
  ['a second mount of the same one', 'mount --bind in/t/d in/t/d', /cannot merge into in\/t\/d:/],
  ['a file that is a mount point', 'mount --bind in/t/large in/t/large', /cannot write in\/t\/large:/],
])('%s in the way is named, and nothing changes', async (_, mount, reason) => {
  const { relay, user, arrived } = await withTree(PLAIN);
  const before = { t: folder({ a: file('old'), d: folder({}), large: file('old') }, 0o755, 5e8) };
  plant(user.path('in'), before);
  await ok(user.run(['copy', 'out/t']));
  await fails(user.sh(`unshare -m sh -c '${mount} && pk move -o in -force'`), reason);
  expect(arrived()).toEqual(before);
  await relay.until({ clips: 1 });
});

test('a file that replaces one of another group takes that group', async () => {
  const { user } = await withTree(PLAIN);
  await ok(user.sh('touch old && chgrp 12345 old && chmod 640 old && pk copy out/t/a && pk -o old -force'));
  expect(fs.statSync(user.path('old'))).toMatchObject({ gid: 12345, mode: 0o100640 });
});
