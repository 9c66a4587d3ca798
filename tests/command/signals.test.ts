import fs from 'node:fs';
import { expect, test } from 'vitest';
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
