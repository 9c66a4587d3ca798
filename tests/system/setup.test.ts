// Setting up, as a person does it.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { lan } from '../support/lan.js';
import { blocks } from '../support/manual.js';
import { cable, namespace } from '../support/network.js';
import { machine, ok, toml, KEYS } from '../support/sandbox.js';
import { terminal } from '../support/terminal.js';
import { steps } from '../support/transcript.js';

test('the README’s first commands lead to a paste, which still works after the first machine has a new address', async () => {
  const network = lan();
  const desk = await network.host('desk', 20);
  const [first, second] = [desk, await network.host('laptop', 21)].map((user) =>
    terminal(user, `${user.space.prefix.join(' ')} bash --norc --noprofile`),
  );
  const [invite, join, copy, paste] = steps(blocks('README.md')[1].text).map(({ command }) => command);

  first.enter(invite);
  await first.shows(/\[Y\/n\]/);
  first.press('Enter');
  await first.shows(/pk join 192/);
  const [code] = /\d+(?:-[a-z]+){3}/.exec(first.screen());
  second.enter(join.replace(/\S+$/, code));
  await Promise.all([second.shows(/Joined \S+/), first.shows(/has joined/)]);
  first.enter(copy);
  await first.shows(/Copied/);
  second.enter(paste);
  await second.shows(/^hello$/m);
  desk.moveTo(30);
  second.enter(paste);
  await second.shows(/^hello$.*^hello$/ms);
});

/** Two machines on one network. The first also has a bridge for containers, and runs the relay. */
async function twoMachines(config, serverArguments = []) {
  const [here, there] = [namespace(), namespace()];
  cable([here, 'docker0', '172.17.0.1/16'], [namespace(), 'eth0', '172.17.0.2/16']);
  cable([here, 'eth0', '192.168.7.1/24'], [there, 'eth0', '192.168.7.2/24']);
  const first = machine({ Connect: '127.0.0.1:8075', ...config }, { prefix: here.prefix });
  await expect.poll(() => here.sh('ip -brief link').match(/ UP /g)).toHaveLength(2);
  return {
    first,
    second: machine(undefined, { prefix: there.prefix }),
    relay: await first.serve(serverArguments),
  };
}

test.each([
  ['its file', { Listen: '0.0.0.0:8075' }, []],
  ['a flag', { Listen: '127.0.0.1:8075' }, ['-listen', '8075']],
  ['its page alone', { Listen: '127.0.0.1:8075', HttpListen: '0.0.0.0:8076' }, []],
  ['a WebSocket', { Connect: 'http://localhost:8076', HttpListen: '0.0.0.0:8076' }, []],
])(
  'the first line of an invitation works elsewhere, if a relay is on every interface by %s',
  async (_, ...setUp) => {
    const { first, second } = await twoMachines(...setUp);
    const inviter = first.start(['invite']);
    await inviter.until('stdout', /ten minutes/);
    expect(inviter.read('stdout')).toMatch(/^On the other machine, run:\n\n {2}pk join \S*192\.168\.7\.1:/);
    await ok(second.sh(/pk join .*/.exec(inviter.read('stdout'))[0]));
    await ok(inviter.done);
  },
);

test('join needs no port, and an invitation’s JSON keeps Connect beside the other addresses', async () => {
  const { first, second } = await twoMachines({ Listen: '0.0.0.0:8075' });
  const inviter = first.start(['invite', '-json']);
  await inviter.until('stdout', /\n/);
  const { code, ...invited } = JSON.parse(inviter.read('stdout'));
  expect(invited).toEqual({
    event: 'invited',
    address: '127.0.0.1:8075',
    command: `pk join 127.0.0.1:8075 ${code}`,
    elsewhere: ['192.168.7.1:8075', '172.17.0.1:8075'],
  });
  await ok(second.run(['join', '192.168.7.1', code]));
  expect(fs.readFileSync(second.file, 'utf8')).toMatch(/^Connect += "192\.168\.7\.1:8075"$/m);
});

test('the file that grant prints works on the other machine, though the relay was down', async () => {
  const { first, second, relay } = await twoMachines({ Listen: '0.0.0.0:8075' });
  await relay.kill('SIGTERM');
  const granted = JSON.parse(await ok(first.run(['grant', 'kiosk', '-json'])));
  fs.appendFileSync(first.file, granted.relay);
  fs.writeFileSync(second.file, granted.device, { mode: 0o600 });
  await first.serve();
  expect(await ok(second.sh('echo hello | pk copy && pk paste'))).toBe('hello\n');
});

test('join asks for the code on a terminal, and status names a host that does not resolve', async () => {
  const { prefix } = namespace();
  const term = terminal(machine(), `${prefix.join(' ')} bash --norc --noprofile`);
  term.enter('pk join 127.0.0.1:1');
  await term.shows(/Code:/);
  term.enter('7 maple orbit tiger');
  await term.shows(/cannot reach the relay/);
  expect((await machine({ Connect: 'relay.invalid:8075' }, { prefix }).run(['status'])).stdout).toMatch(
    /failed +lookup +cannot look up relay.invalid/,
  );
});

test.each([
  ['server', {}, /StateDirectory=pk/],
  [
    'server',
    { DataDir: 'my 100% $data', HttpListen: '127.0.0.1:443' },
    /ReadWritePaths=".*my 100%% \$data".*AmbientCapabilities=CAP_NET_BIND/s,
  ],
  ['sync', {}, /WantedBy=graphical-session/],
])('systemd accepts the unit for %s with %j', async (kind, config, expected) => {
  const user = machine();
  fs.writeFileSync(user.path('a "b".toml'), toml({ ...KEYS, Listen: '127.0.0.1:8075', ...config }));
  const unit = await ok(user.run(['service', kind, '-config', 'a "b".toml']));
  expect(unit).toMatch(expected);
  expect(unit).toContain(`-config "${user.home}/a \\"b\\".toml"`);
  fs.writeFileSync(user.path('pk.service'), unit);
  const verified = await user.startCommand(['systemd-analyze', 'verify', user.path('pk.service')]).done;
  expect([verified.code, verified.stderr.split('\n').filter((line) => line.includes('pk.service'))]).toEqual([
    0,
    [],
  ]);
  // It fails if the unit's exposure, on systemd's scale of 100, is above the threshold.
  if (kind === 'server')
    execFileSync('systemd-analyze', [
      'security',
      '--offline=true',
      '--threshold=30',
      user.path('pk.service'),
    ]);
});
