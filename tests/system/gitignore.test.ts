import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nameOf } from '../../client/files/name-bytes.js';
import { temporaryFolder } from '../support/sandbox.js';
import { plant, sifted } from '../support/sifting.js';

const FOLDERS = ['a', 'b', 'à'];
const FILES = ['x', 'X', 'x.log', 'é', 'caf\udce9', '#x', '!x', 'x ', 'x\ny', '...'];
const GLOBS = ['*', '**', '?', '??', '*.log', '[a-x]', '[!a]', 'caf?', '\\#x', '\\!x', 'x\\ ', 'x*'];

const oneOf = (...values) => fc.constantFrom(...values);
const joined = (...parts) => fc.tuple(...parts).map((each) => each.join(''));
const folder = fc.array(joined(oneOf(...FOLDERS), oneOf('/')), { maxLength: 3 }).map((all) => all.join(''));
const part = oneOf(...FOLDERS, ...FOLDERS, ...FILES.filter((name) => !name.includes('\n')), ...GLOBS);
const body = fc.array(part, { minLength: 1, maxLength: 2 }).map((all) => all.join('/'));
const line = joined(
  oneOf('', '', '!'),
  oneOf('', '', '/', '**/'),
  body,
  oneOf('', '', '/'),
  oneOf('\n', '\r\n'),
);
const rules = joined(oneOf('', '\ufeff'), line, line, line);

test('-gitignore keeps what git ls-files does', () => {
  const trees = fc.tuple(
    fc.array(joined(folder, oneOf(...FILES)), { minLength: 40, maxLength: 60 }),
    fc.array(fc.tuple(joined(folder, oneOf('.gitignore')), rules), { minLength: 2, maxLength: 8 }),
    rules,
  );
  fc.assert(
    fc.property(trees, ([files, ignores, exclude]) => {
      const cwd = temporaryFolder();
      const env = { PATH: process.env.PATH, HOME: cwd, GIT_CONFIG_NOSYSTEM: '1' };
      const git = (...args) => nameOf(execFileSync('git', args, { cwd, env }));
      git('init', '-q', '--template=');
      plant(
        cwd,
        Object.fromEntries([...files.map((name) => [name, '']), ...ignores, ['.git/info/exclude', exclude]]),
      );
      const listed = git('ls-files', '-coz', '--exclude-standard').split('\0').slice(0, -1).sort();
      expect(sifted(cwd)).toEqual(listed);
      const inner = listed.filter((name) => name.startsWith('a/')).map((name) => name.slice(2));
      if (inner.length > 0) expect(sifted(`${cwd}/a`)).toEqual(inner);
    }),
    { seed: 1, numRuns: 150, endOnFailure: true },
  );
});
