// The ways in which pk reaches a user, each from a fresh copy of the source. npm keeps the real
// home, for its registry settings and its cache. pk never sees that home.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { BUNDLED } from '../../scripts/build/command.js';
import { ACTIONS } from '../../src/arguments/actions.js';
import { freePort, launch, machine, ok, ROOT, temporaryFolder } from '../support/sandbox.js';

const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_/i.test(name)));
const npm = (cwd, ...args) =>
  ok(launch(['npm', '--prefer-offline', '--no-audit', ...args], { cwd, env }).done);
const SLOW = { timeout: 400_000 };

function freshClone() {
  const folder = temporaryFolder();
  const git = (cwd, ...args) => execFileSync('git', args, { cwd, encoding: 'utf8' });
  for (const file of git(ROOT, 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0')) {
    if (file && fs.existsSync(path.join(ROOT, file)))
      fs.cpSync(path.join(ROOT, file), path.join(folder, file));
  }
  git(folder, 'init', '-q');
  git(folder, 'add', '-A');
  git(
    folder,
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.org',
    '-c',
    'commit.gpgsign=false',
    'commit',
    '-qm',
    'Source',
  );
  return folder;
}

function checkManual(file) {
  execFileSync('mandoc', ['-Tlint', '-Wwarning', file]);
  // Bold is a letter, a backspace and the letter again.
  const page = execFileSync('mandoc', ['-Tutf8', '-Owidth=200', file], { encoding: 'utf8' }).replace(
    /.[\b]/g,
    '',
  );
  for (const [name, { options, examples }] of Object.entries(ACTIONS)) {
    const section = page.split(/^ {3}(?=pk )/m).find((each) => each.split(/\s/)[1] === name);
    for (const text of [...examples, ...options.map((option) => ` -${option}`)])
      expect(section).toContain(text);
  }
}

async function copiesAndPastes(bin) {
  const user = machine(undefined, { program: [bin] });
  await ok(user.run(['init', '-listen', `127.0.0.1:${await freePort()}`]));
  await user.serve();
  expect(await ok(user.sh('echo installed | pk copy && pk paste'))).toBe('installed\n');
  // A stream loads a dependency that is not in the bundle.
  expect((await user.run(['push'], 'x')).stderr).toMatch(/nobody is pulling/);
}

test(
  'npm start alone sets up a clone, and its packed file installs as a command and a typed library',
  SLOW,
  async () => {
    const clone = freshClone();
    const home = temporaryFolder();
    const xdg = { XDG_STATE_HOME: home, XDG_CACHE_HOME: home, PK_CONFIG: path.join(home, 'untouched') };
    const started = launch(['npm', '--prefer-offline', 'start'], { cwd: clone, env: { ...env, ...xdg } });
    await expect
      .poll(() => started.read('stdout'), { timeout: 300_000 })
      .toMatch(/pasted back: Hello from pk.*Ctrl-C/s);
    expect(await ok(machine().run(['-config', path.join(clone, '.demo/pk.toml')]))).toMatch(/^Hello from pk/);
    expect(fs.readdirSync(home)).not.toContain('untouched');
    expect(execFileSync('git', ['status', '--porcelain'], { cwd: clone, encoding: 'utf8' })).toBe('');
    process.kill(-started.child.pid, 'SIGINT');
    await started.done;

    const project = temporaryFolder();
    const packed = await launch(['npm', 'run', '--silent', 'tarball'], { cwd: clone, env }).done;
    expect(packed.stderr).toMatch(/^Building .*\nChecking .*\nPacking…\nPacked .*\n$/);
    const tarball = packed.stdout.trim();
    expect(fs.readFileSync(path.join(ROOT, 'README.md'), 'utf8')).toContain(`./${path.basename(tarball)}`);
    const global = ['install', '--global', '--prefix', path.join(project, 'global'), tarball];
    // With an empty cache and no network, the file has to be enough.
    const offline = ['--offline', '--cache', temporaryFolder(), '--no-audit'];
    const installed = await launch(['npm', ...global, ...offline], { cwd: project, env }).done;
    expect(installed).toMatchObject({ code: 0, stderr: '' });
    const folder = path.join(project, 'global/lib/node_modules/pk-relay');
    checkManual(path.join(folder, 'dist/pk.1'));
    // Whatever the command loads on demand is there too. koffi needs the registry, and is tried below.
    const { dependencies } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'));
    const loaded = Object.keys(dependencies).filter((name) => !BUNDLED.includes(name));
    const loads = (from, names) =>
      ok(
        launch([process.execPath, '-e', `${JSON.stringify(names)}.forEach(require)`], {
          cwd: path.join(from, 'dist'),
        }).done,
      );
    await loads(folder, loaded);
    await copiesAndPastes(path.join(project, 'global/bin/pk'));

    fs.writeFileSync(path.join(project, 'package.json'), '{ "type": "module" }');
    await npm(project, 'install', tarball);
    await loads(path.join(project, 'node_modules/pk-relay'), ['koffi']);
    const [, example] = /```js\n(.*?)```/s.exec(fs.readFileSync(path.join(ROOT, 'docs/library.md'), 'utf8'));
    fs.writeFileSync(path.join(project, 'example.ts'), example);
    const types = ['--types', 'node', '--typeRoots', path.join(ROOT, 'node_modules/@types')];
    const tsc = [
      path.join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      ...types,
      'example.ts',
    ];
    expect(await launch(tsc, { cwd: project }).done).toMatchObject({ code: 0, stdout: '' });
    expect(await ok(machine().startCommand([process.execPath, path.join(project, 'example.js')]).done)).toBe(
      'hello\n',
    );
  },
);

test('it installs from a git URL', SLOW, async () => {
  const project = temporaryFolder();
  await npm(project, 'install', '--global', '--prefix', project, `git+file://${freshClone()}`);
  await copiesAndPastes(path.join(project, 'bin/pk'));
});
