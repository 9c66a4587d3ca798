import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { MiB, noise } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { fails, ok } from '../support/sandbox.js';

const onLinux = process.platform === 'linux';

test('a puller that is killed is noticed, and Ctrl-C ends one by its signal', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  for (const signal of ['SIGKILL', 'SIGINT']) {
    const pull = user.start(['pull']);
    await relay.until({ waiting: 1 });
    expect(await pull.kill(signal)).toMatchObject({ signal, stderr: '' });
    await fails(user.run(['push'], 'x'), /nobody is pulling/);
  }
});

test('SIGUSR1 opens no debugger, and with no terminal, as under nohup, a hangup changes nothing', async () => {
  const relay = await testRelay();
  // Should the debugger open, it takes no port that is another's.
  const pull = relay.machine({}, { env: { NODE_OPTIONS: '--inspect-port=0' } }).start(['pull']);
  await relay.until({ waiting: 1 });
  for (const signal of ['SIGUSR1', 'SIGHUP']) pull.child.kill(signal);
  await relay.client().push('still here');
  expect(await pull.done).toMatchObject({ code: 0, stdout: 'still here', stderr: '' });
});

test.runIf(onLinux)('a signal leaves a shared pipe blocking, as the next command expects it', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  const shell = user.startCommand([
    'sh',
    '-c',
    '{ pk watch -json & echo $! > pid; wait; grep flags /proc/self/fdinfo/1; } | cat',
  ]);
  await shell.until('stderr', /watching/);
  await relay.client().copy('first');
  await shell.until('stdout', /first/);
  process.kill(Number(fs.readFileSync(user.path('pid'), 'utf8')), 'SIGTERM');
  const [, flags] = /flags:\s+(\d+)/.exec(await ok(shell.done));
  expect(parseInt(flags, 8) & fs.constants.O_NONBLOCK).toBe(0);
});

test.runIf(onLinux)('a signal ends the wait for a named pipe’s reader', async () => {
  const user = (await testRelay()).machine();
  await ok(user.sh('mkfifo pipe'));
  const paste = user.start(['paste', '-o', 'pipe']);
  const tasks = `/proc/${paste.child.pid}/task`;
  // The thread pool starts with the call that opens the pipe, and its threads make the count pass Node's own seven.
  await expect.poll(() => fs.readdirSync(tasks).length).toBeGreaterThan(7);
  expect(await paste.kill('SIGTERM')).toMatchObject({ signal: 'SIGTERM', stderr: '' });
});

/** A named pipe whose other end is open, and never read or written. */
async function stalledPipe(user) {
  await ok(user.sh('mkfifo pipe'));
  const fd = fs.openSync(user.path('pipe'), fs.constants.O_RDWR | fs.constants.O_NONBLOCK);
  onTestFinished(() => fs.closeSync(fd));
  return fd;
}

test.runIf(onLinux).each(['paste', 'move', 'pull'])(
  'one signal ends a %s into a pipe whose reader has stalled',
  async (action) => {
    const relay = await testRelay();
    const user = relay.machine({ Channel: 'work' });
    const client = relay.client({ channel: 'work' });
    const fd = await stalledPipe(user);
    await client.copy(noise(8 * MiB));
    const receiver = user.start([action, '-o', 'pipe']);
    const pushing = action === 'pull' && client.push(noise(8 * MiB), { wait: true }).catch(() => {});
    await expect.poll(() => fs.readSync(fd, Buffer.alloc(1))).toBe(1);
    expect(await receiver.kill('SIGINT')).toMatchObject({ signal: 'SIGINT', stderr: '' });
    await pushing;
    await relay.until({ clips: 1 });
  },
);

test.runIf(onLinux).each([
  ['standard output', 'exec pk paste -o out -json > pipe'],
  ['standard error', 'exec pk paste -json > out 2> pipe'],
])('one signal ends a command whose report finds %s full', async (_, line) => {
  const relay = await testRelay();
  const user = relay.machine();
  const fd = await stalledPipe(user);
  expect(fs.writeSync(fd, Buffer.alloc(2 * MiB))).toBeLessThan(2 * MiB);
  await relay.client().copy('x');
  const paste = user.startCommand(['sh', '-c', line]);
  await expect.poll(() => fs.readFileSync(user.path('out'), 'utf8')).toBe('x');
  await relay.until({ clients: 0 });
  expect(await paste.kill('SIGINT')).toMatchObject({ signal: 'SIGINT' });
});

test.runIf(onLinux).each([
  ['its input', ['copy', 'pipe']],
  ['one of its paths', ['copy', '.bin', 'pipe']],
  ['its configuration', ['-config', 'pipe']],
])('one signal ends a command that waits for %s in a silent pipe', async (_, args) => {
  const user = (await testRelay()).machine();
  await stalledPipe(user);
  const command = user.start(args);
  const open = `/proc/${command.child.pid}/fd`;
  await expect
    .poll(() => fs.readdirSync(open).map((fd) => fs.readlinkSync(`${open}/${fd}`)))
    .toContain(user.path('pipe'));
  expect(await command.kill('SIGINT')).toMatchObject({ signal: 'SIGINT', stderr: '' });
});
