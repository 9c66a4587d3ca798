import fs from 'node:fs';
import { expect, test } from 'vitest';
import { testRelay } from '../support/relay.js';
import { fails, ok, temporaryFolder } from '../support/sandbox.js';
import { plant, sifted } from '../support/sifting.js';

function tree(files) {
  const root = temporaryFolder();
  plant(root, { '.git/HEAD': '', ...files });
  return root;
}

test('a deeper file lets a folder back in, and the outer rules still hold inside it', () => {
  const rules = { '.gitignore': '\ufeffout/\r\n*.log\r\n.gitignore', 'a/.gitignore': '!out' };
  const root = tree({ ...rules, 'out/x': '', 'a/out/x': '', 'a/out/x.log': '', 'X.LOG': '' });
  expect(sifted(root)).toEqual(['X.LOG', 'a/out/x']);
});

test('a named folder is sent although ignored, under the rules above it and -exclude', () => {
  const rules = { '.gitignore': 'out\n*.log', '.git/info/exclude': 'key' };
  const root = tree({ ...rules, 'out/x': '', 'out/key': '', 'out/a.log': '', 'out/b.log': '' });
  expect(sifted(`${root}/out`, { patterns: ['!/b.log'] })).toEqual(['b.log', 'x']);
});

test('a worktree follows the info/exclude of its repository', () => {
  const worktree = { 'w/.git': 'gitdir: ../.git/worktrees/w\n', '.git/worktrees/w/commondir': '../..\n' };
  const root = tree({ ...worktree, '.git/info/exclude': 'key', 'w/key': '', 'w/x': '' });
  expect(sifted(`${root}/w`)).toEqual(['x']);
});

test('a .gitignore that is a link is not followed', () => {
  const root = tree({ rules: '*' });
  fs.symlinkSync('rules', `${root}/.gitignore`);
  const warnings = [];
  expect(sifted(root, { warn: (text) => warnings.push(text) })).toEqual(['.gitignore', 'rules']);
  expect(warnings).toEqual([expect.stringContaining('is not a plain file')]);
});

test('a huge .gitignore is refused, and not even read in a folder that is left out', () => {
  const root = tree({ 'big/.gitignore': '#'.repeat(2 ** 20 + 1), x: '' });
  expect(() => sifted(root)).toThrow('1 MiB at most');
  expect(sifted(root, { patterns: ['big/'] })).toEqual(['x']);
});

test('copy takes both options, and wants a path with them', async () => {
  const machine = (await testRelay()).machine();
  plant(machine.path('p'), { '.git/HEAD': '', '.gitignore': 'a', a: '', b: '', c: '', d: '' });
  await ok(machine.run(['copy', '-gitignore', '-exclude', 'b', '-exclude', 'c', 'p']));
  await ok(machine.run(['paste', '-o', 'in/']));
  expect(fs.readdirSync(machine.path('in/p')).sort()).toEqual(['.gitignore', 'd']);
  await ok(machine.run(['copy', '-exclude', '.*', 'p/.gitignore']));
  expect(await ok(machine.run(['paste']))).toBe('a');
  await fails(machine.run(['copy', '-gitignore']), /-gitignore .* needs a path/, 2);
});

test('a pattern is also a path, however a shell completes it', async () => {
  const user = (await testRelay()).machine();
  plant(user.path('project'), { '.env': '', 'a [1]': '', 'deep/.env': '', 'deep/x': '' });
  fs.symlinkSync('project', user.path('link'));
  const sent = async (line) => {
    const { stdout, stderr } = await user.sh(`${line} && pk | tar t`);
    return [
      stdout
        .match(/(?<=^\w+\/).*[^/\n]$/gm)
        ?.sort()
        .join(),
      stderr,
    ];
  };
  for (const line of [
    'pk copy -exclude project/.env project',
    'pk copy -exclude ./project/.env -- "$PWD/project/"',
    'pk copy -exclude "$PWD/link/.env" project',
    'pk copy -exclude=~/project/.env link',
    "pk copy -exclude '*/.env' -exclude '!project/deep/.env' project",
    '(cd project; pk copy -exclude ./.env .)',
    '(cd project/deep; pk copy -exclude ../.e* ..)',
  ])
    expect(await sent(line), line).toEqual(['a [1],deep/.env,deep/x', '']);
  expect(await sent("pk copy -exclude 'project/a [1]' -exclude project/deep/ project")).toEqual(['.env', '']);
  expect((await sent('pk copy -exclude .evn project'))[1]).toBe(
    'pk: warning: -exclude .evn matches nothing\n',
  );
  expect(await sent('(cd project; pk copy -exclude .env .env deep)')).toEqual([
    'x',
    'pk: warning: .env is left out: it matches -exclude\n',
  ]);
});
