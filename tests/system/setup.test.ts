// Setting up, as a person does it.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { cable, namespace } from '../support/network.js';
import { machine, ok, toml, KEYS } from '../support/sandbox.js';
import { terminal } from '../support/terminal.js';

test('the README takes two empty homes to a first paste in five commands', async () => {
  const [here, there] = [namespace(), namespace()];
  cable([here, 'eth0', '192.168.7.1/24'], [there, 'eth0', '192.168.7.2/24']);
  const [first, second] = [here, there].map(({ prefix }) =>
    terminal(machine(), `${prefix.join(' ')} bash --norc --noprofile`),
  );
  const readme = fs.readFileSync(new URL('../../README.md', import.meta.url), 'utf8');
  const [, block] = /## A second machine.*?```sh\n(.*?)```/s.exec(readme);
  const commands = block
    .split('\n')
    .map((line) => line.replace(/ *#.*/, ''))
    .filter(Boolean);
  expect(commands).toHaveLength(5);

  first.enter(commands[0]);
  await first.shows(/listening on/);
  // A background job has a process group of its own, so it would outlive its shell.
  const relay = Number(/\[1\] (\d+)/.exec(first.screen())[1]);
  onTestFinished(() => void process.kill(relay, 'SIGKILL'));
  first.enter(commands[1]);
  await first.shows(/pk join 192\.168\.7\.1:8075 \S+\n/);
  const [line] = /pk join 192\S+ \S+/.exec(first.screen());
  expect(commands[2]).toMatch(/^pk join \S+ \S+$/);
  second.enter(line);
  await Promise.all([second.shows(/Joined \S+/), first.shows(/has joined/)]);
  first.enter(commands[3]);
  await first.shows(/Copied/);
  second.enter(commands[4]);
  await second.shows(/^hello$/m);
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
