import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PkError } from '../../protocol/errors.js';
import { ACTIONS } from '../../src/arguments/actions.js';
import { OPTIONS } from '../../src/arguments/options.js';
import { parseArguments } from '../../src/arguments/parse.js';
import { fails, machine, ok } from '../support/sandbox.js';

const parse = (line) => parseArguments(line.split(' ').filter(Boolean));

test.each(['copy', 'paste', 'move', 'push', 'pull', 'server', 'genkeys', 'version'])(
  '%s has all of Go’s spellings, and is a word',
  async (action) => {
    for (const spelling of ['', '-', '--']
      .map((dashes) => dashes + action)
      .concat(`-${action}=true`, `--${action}=1`, `-paste -${action}`, `-${action} -paste`)) {
      expect(await parse(spelling)).toEqual({ action, operands: [], flags: {} });
    }
  },
);

test.each([
  ['', { action: 'paste' }],
  ['-copy=false', { action: 'paste' }],
  ['-paste copy', { action: 'copy' }],
  ['-config copy', { action: 'paste', flags: { config: 'copy' } }],
  ['-config=a=b -copy', { action: 'copy', flags: { config: 'a=b' } }],
  ['--cid -move push', { action: 'push', flags: { cid: '-move' } }],
  ['-pull -cid=', { action: 'pull', flags: { cid: '' } }],
  [
    '-timeout 0x10 -datatimeout=010 -maxlen 1_000 -maxclients 0',
    { flags: { timeout: 16, datatimeout: 8, maxlen: 1000, maxclients: 0 } },
  ],
  ['-timeout 1 -timeout 2', { flags: { timeout: 2 } }],
  ['-copy -cid x -password -maxlen 1', { action: 'copy' }],
  ['-copy -server', { action: 'server' }],
  ['-server -genkeys -version', { action: 'version' }],
  ['-shell-init bash', { action: 'shell-init', operands: ['bash'] }],
  ['shell-init -- -help', { action: 'shell-init', operands: ['-help'] }],
  ['-v', { action: 'version' }],
  ['-V -json', { action: 'version', flags: { json: true } }],
  ['-o -', { flags: { o: '-' } }],
])('reads "%s"', async (line, expected) => {
  expect(await parse(line)).toMatchObject(expected);
});

test('-password=false is the same as leaving it out', async () => {
  expect((await parse('-genkeys -password -password=false')).flags).toEqual({});
});

test.each([
  ['-cpy', /unknown option -cpy\. Did you mean -copy\?/, 2],
  ['pasta', /unknown action pasta\. Did you mean paste\?/, 2],
  ['---copy', /unknown option/, 2],
  ['-constructor', /unknown option/, 2],
  ['-config', /-config needs a value/, 2],
  ['-timeout -1', /whole number/, 2],
  ['-copy=maybe', /true or false/, 2],
  ['-move extra', /too many operands.* -o PATH/, 2],
  ['paste notes.txt', /too many operands.* -o PATH/, 2],
  ['pull notes.txt', /too many operands.* -o PATH/, 2],
  ['notes.txt', /unknown action notes\.txt\. .*pk copy PATH.*pk paste -o PATH/, 2],
  ['push notes.txt', /cannot read notes.txt/, 1],
  ['watch cat', /-exec/, 2],
  ['history invoice', /-search/, 2],
  ['server init', /-init/, 2],
  ['init relay.example.org', /-connect/, 2],
  ['join -connect relay.example.org', /It is `pk join ADDR CODE`/, 2],
  ['https://example.org/#7-maple-orbit-tiger', /^(?!.*maple).*pk join/, 2],
  ['copy -v', /unknown option -v\. See `pk copy -help`/, 2],
  ['-paste -v', /unknown option -v\./, 2],
  ['copy -item 1', /-item does not apply to copy/, 2],
  ['shell-init', /SHELL/, 2],
  ['shell-init csh', /knows bash, zsh, fish, powershell/, 2],
  ['\x1b[2J', /unknown action \\u001b\[2J/, 2],
  ['-copy -move', /only one of -copy, -move/, 1],
  [`-pull -cid ${'x'.repeat(129)}`, /128 bytes at most/, 1],
])('refuses "%s"', async (line, pattern, code) => {
  await fails(machine({}).run(line.split(' ')), pattern, code);
});

const suggestionFor = (line) =>
  parse(line).then(
    () => 'accepted',
    ({ message }) => /Did you mean (\S+)\?/.exec(message)?.[1],
  );

test.each([
  ['paste -itme 2', '-item'],
  ['-chanel work copy', '-channel'],
  ['paste -chan work', '-channel'],
  ['paste --output x', '-o'],
  ['paste -O x', '-o'],
  ['server -lisen x', '-listen'],
  ['serve', 'server'],
  ['Copy', 'copy'],
  ['ls', 'list'],
  ['copy -itme 2', undefined],
  ['copy --output x', undefined],
  ['copy -pus', undefined],
  ['copy -maxln 1', undefined],
  ['-x', undefined],
  ['-no', undefined],
  ['up', undefined],
  ['test', undefined],
])('for "%s" the suggestion is %s', async (line, expected) => {
  expect(await suggestionFor(line)).toBe(expected);
});

test('whatever is mistyped, a suggestion is an option that the action takes', async () => {
  const mistyped = fc
    .tuple(
      fc.constantFrom(...Object.keys(OPTIONS), ...Object.keys(ACTIONS)),
      fc.nat(8),
      fc.constantFrom(...'xyz'),
    )
    .map(([name, at, letter]) => `${name.slice(0, at)}${letter}${name.slice(at)}`);
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.entries(ACTIONS)),
      mistyped,
      async ([action, { options }], name) => {
        expect([undefined, ...options.map((option) => `-${option}`)]).toContain(
          await suggestionFor(`${action} -${name}`),
        );
      },
    ),
  );
});

test('the help fits a screen, and names every action', async () => {
  const lines = (await ok(machine().run(['-help']))).trimEnd().split('\n');
  expect(lines.length).toBeLessThanOrEqual(24);
  expect(Math.max(...lines.map((line) => line.length))).toBeLessThanOrEqual(80);
  for (const action of Object.keys(ACTIONS)) expect(lines.join('\n')).toMatch(new RegExp(`\\b${action}\\b`));
});

test.each(Object.entries(ACTIONS))(
  'the help of %s has its options and examples',
  async (action, { options }) => {
    const { help } = await parse(`${action} -help`);
    for (const name of options) expect(help).toContain(`  -${name} `);
    expect(help).toMatch(/Examples:\n.*pk/);
    expect(await parse(`help ${action}`)).toEqual({ help });
  },
);

test('any arguments either parse or fail with a typed error', async () => {
  const name = fc.constantFrom(...Object.keys(ACTIONS), ...Object.keys(OPTIONS), '__proto__', '');
  const flag = fc
    .tuple(fc.constantFrom('', '-', '--'), name, fc.constantFrom('', '', '=', '=0', '=1e9', '=x'))
    .map((parts) => parts.join(''));
  await fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(flag, flag, fc.string()), { maxLength: 5 }), async (argv) => {
      try {
        const parsed = await parseArguments(argv);
        return 'help' in parsed || parsed.action in ACTIONS;
      } catch (error) {
        return error instanceof PkError && ['usage', 'invalid'].includes(error.code);
      }
    }),
  );
});

test('times and sizes are taken as people write them, and a bare number keeps its meaning', async () => {
  const flagsOf = async (...args) => (await parseArguments(['request', ...args])).flags;
  for (const [text, ttl] of Object.entries({
    90: 90,
    '1H': 3600,
    '90min': 5400,
    '1 day': 86400,
    '1h, 30 m': 5400,
  }))
    expect(await flagsOf('-ttl', text)).toEqual({ ttl });
  for (const [text, maxlen] of Object.entries({ 100: 100, '0x1f': 31, '2GB': 2048, '512 kib': 0.5 }))
    expect(await flagsOf('-maxlen', text)).toEqual({ maxlen });
  expect(await flagsOf('-timeout', '2m')).toEqual({ timeout: 120 });
  for (const args of [
    ['-ttl', '1 month'],
    ['-maxlen', '2 pages'],
    ['-maxlen', '0.1b'],
  ])
    await expect(flagsOf(...args)).rejects.toThrow(/It takes/);
  await expect(parseArguments(['share'])).rejects.toThrow(/Did you mean send/);
  await expect(parseArguments(['pair'])).rejects.toThrow(/Did you mean invite/);
});
