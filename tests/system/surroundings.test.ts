// pk where the machine is against it: no home, no rights, no working folder, and paths that are not UTF-8.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { namespace } from '../support/network.js';
import { testRelay } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

/** A user with no entry in /etc/passwd and no privilege, who owns what the test makes. */
const STRANGER = ['unshare', '--user', '--map-user=54321', '--map-group=54321'];
const JOIN = 'join 127.0.0.1:1 1-zoo-zoo-zoo';
const OWN_FILE = '-config .piknik.toml';
const GONE = 'mkdir gone; cd gone; rmdir ../gone;';

test.each([
  ['unset HOME; pk paste', /^pk: this user has no home folder.*Set HOME, or name a file with -config/],
  ['HOME= pk init', /^pk: this user has no home folder/],
  ['unset HOME; pk -config=~/x', /^pk: this user has no home folder.*give a full path/],
  [`unset HOME; pk server ${OWN_FILE}`, /^pk: this user has no home folder.*-datadir/],
  ['HOME=$HOME/absent pk paste', /The home folder does not exist/],
  ['mkdir -m 555 h; HOME=$HOME/h/absent pk init', /folder does not exist: permission denied.*-config/],
  ['mkdir -m 555 h; HOME=$HOME/h pk server -init', /cannot write .*permission denied.*-config/],
  [`mkdir -m 555 h; HOME=$HOME/h pk server ${OWN_FILE}`, /permission denied.*-datadir/],
  [`mkdir -m 000 h; HOME=$HOME/h pk ${JOIN}`, /cannot write .*permission denied.*-config/],
  [`HOME=/dev/null pk ${JOIN}`, /cannot write .*not a folder/],
  ['HOME=/dev/null pk init', /cannot write .*not a folder/],
  [`${GONE} pk -config x`, /the working folder has been deleted/],
  [`${GONE} pk init -config x`, /the working folder has been deleted/],
  [`${GONE} pk server -datadir x`, /the working folder has been deleted/],
  [`${GONE} pk service sync -folder x`, /the working folder has been deleted/],
])('%s names the cause and the mend', async (line, pattern) => {
  const user = machine({ Listen: '127.0.0.1:8075' }, { prefix: [...namespace().prefix, ...STRANGER] });
  const { code, stderr } = await user.sh(line);
  // The shell may complain of its working folder too.
  expect([code, stderr.trimEnd().split('\n').at(-1)]).toEqual([1, expect.stringMatching(pattern)]);
});

test('with a file named, neither a home nor a working folder is needed', async () => {
  const user = (await testRelay()).machine({}, { prefix: STRANGER });
  const bare = `export PK_CONFIG=${user.file}; unset HOME; ${GONE}`;
  expect(await ok(user.sh(`${bare} echo hello | pk copy && pk paste`))).toBe('hello\n');
  for (const line of ['pk copy x', 'pk paste -o x', 'pk paste -o .'])
    expect((await user.sh(`${bare} ${line}`)).stderr).toMatch(/^pk: .*working folder.* been deleted/m);
  expect(await ok(user.sh(`${bare} pk service server -datadir :memory:`))).toMatch(/^User=54321$/m);
});

const LATIN = `odd=$(printf 'caf\\351'); mkdir "$odd"; cp .piknik.toml "$odd";`;

test.each([
  ['pk -config "$odd/.piknik.toml"', '-config'],
  ['PK_CONFIG="$odd/new" pk init', 'PK_CONFIG'],
  ['HOME="$HOME/$odd" pk paste', 'HOME'],
  ['pk server -datadir "$odd/clips"', '-datadir'],
  ['XDG_STATE_HOME="$HOME/$odd" pk server -listen 127.0.0.1:8075', 'XDG_STATE_HOME'],
  ['cd "$odd"; pk server -datadir clips', 'the working folder'],
])('%s is refused, and no folder of another name is made', async (line, source) => {
  const user = machine({}, { prefix: namespace().prefix });
  await fails(user.sh(`${LATIN} ${line}`), new RegExp(`^pk: ${source} is not UTF-8.*symbolic link`));
  expect(fs.existsSync(user.path('caf\ufffd'))).toBe(false);
});

test('such a folder is reached by a link, and one that is really named with U+FFFD is used', async () => {
  const user = (await testRelay()).machine();
  await ok(user.sh(`${LATIN} ln -s "$odd" link; echo x | pk copy -config link/.piknik.toml`));
  await ok(user.sh(`export PK_CONFIG=link/.piknik.toml; HOME="$HOME/$(printf 'caf\\351')" pk paste`));
  expect(fs.existsSync(user.path('caf\ufffd'))).toBe(false);
  fs.mkdirSync(user.path('caf\ufffd'));
  await ok(user.run(['init', '-config', 'caf\ufffd/new']));
});

test.each([
  ['server', 'Listen'],
  ['server', 'HttpListen'],
  ['server', 'MetricsListen'],
  ['server', '-listen'],
  ['ui', '-listen'],
])(
  'pk %s blames %s for a port that is not allowed, or an address that is not here',
  async (action, source) => {
    const prefix = [...namespace().prefix, ...STRANGER];
    const run = (address) =>
      source === '-listen'
        ? machine({}, { prefix }).run([action, source, address])
        : machine({ [source]: address }, { prefix }).run([action]);
    await fails(
      run('127.0.0.1:443'),
      new RegExp(`denied\\. Choose another port in ${source}\\. One below 1024`),
    );
    await fails(run('192.0.2.1:8075'), new RegExp(`(?:Check that|Give) ${source} `));
  },
);
