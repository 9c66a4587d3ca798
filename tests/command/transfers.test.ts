import dgram from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { generateKeys } from '../../src/index.js';
import { TextGuard } from '../../src/terminal/text-guard.js';
import { digest, hex, MiB, noise, text } from '../support/bytes.js';
import { middlebox, tcpServer, testRelay } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

const onLinux = process.platform === 'linux';

test('copy, paste and move are silent, and an empty clipboard exits 1', async () => {
  const user = (await testRelay()).machine();
  await fails(user.run([]), /is empty/);
  expect(await user.run(['-copy'], 'héllo\n')).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect(await user.run(['-paste'])).toMatchObject({ code: 0, stdout: 'héllo\n', stderr: '' });
  expect(await user.run(['-move'])).toMatchObject({ code: 0, stdout: 'héllo\n', stderr: '' });
  await fails(user.run(['-move']), /is empty/);
  expect(await ok(user.sh('pk -copy < /dev/null && pk'))).toBe('');
});

test('a large clip goes from a file to a file, and leaves no temporary file', async () => {
  const user = (await testRelay()).machine();
  fs.writeFileSync(user.path('in'), noise(20 * MiB + 1));
  await ok(user.sh('pk copy < in && echo > out && pk paste >> out'));
  expect(digest(fs.readFileSync(user.path('out')).subarray(1))).toBe(digest(noise(20 * MiB + 1)));
  expect(fs.readdirSync(user.home).filter((name) => !name.startsWith('.'))).toEqual(['in', 'out']);
});

test('input that comes after the relay’s handshake deadline still works', async () => {
  const relay = await testRelay({ timeout: 1 });
  const user = relay.machine();
  const pull = user.start(['pull']);
  await relay.until({ waiting: 1 });
  await Promise.all([
    ok(user.sh('(sleep 2; echo late) | pk copy')),
    ok(user.sh('(sleep 2; echo later) | pk push')),
  ]);
  expect([await ok(user.run([])), await ok(pull.done)]).toEqual(['late\n', 'later\n']);
});

test('a folder as standard input is an error, not a wipe', async () => {
  const relay = await testRelay();
  await relay.client().copy('kept');
  await fails(relay.machine().sh('pk copy < .'), /cannot read the input: it is a folder/);
  expect(text(await relay.client().paste())).toBe('kept');
});

test('every byte reaches a pipe that is read slowly', async () => {
  const relay = await testRelay();
  await relay.client().copy(noise(3 * MiB));
  const paste = relay.machine().start(['paste']);
  paste.child.stdout.pause();
  await sleep(1000);
  paste.child.stdout.resume();
  const { code, bytes } = await paste.done;
  expect([code, digest(bytes)]).toEqual([0, digest(noise(3 * MiB))]);
});

test('output to head -c 1 ends quietly', async () => {
  const relay = await testRelay();
  await relay.client().copy(Buffer.alloc(5 * MiB, 'x'));
  expect(await relay.machine().sh('(pk paste; echo $? > code) | head -c 1; cat code')).toMatchObject({
    stdout: 'x1\n',
    stderr: '',
  });
});

test.runIf(onLinux)('a full disk is named', async () => {
  const relay = await testRelay();
  await relay.client().copy('x');
  await fails(relay.machine().sh('pk paste > /dev/full'), /cannot write the output: no space left/);
});

test('a spool that cannot be made names its folder', async () => {
  const user = (await testRelay()).machine();
  await fails(
    user.run(['copy'], noise(5 * MiB), { env: { TMPDIR: user.path('absent') } }),
    /absent: no such file.*Set TMPDIR/,
  );
});

test('keys made anew on each machine are named as the cause', async () => {
  const relay = await testRelay();
  await relay.client().copy('x');
  const other = Object.fromEntries(Object.entries(generateKeys()).map(([name, key]) => [name, hex(key)]));
  await fails(relay.machine({ Psk: other.psk }).run([]), /closed the handshake\. Usually the Psk differs/);
  await fails(relay.machine({ EncryptSk: other.encryptSk }).run([]), /EncryptSk differs.*made once/);
  const otherSigner = relay.machine({ SignSk: other.signSk, SignPk: other.signPk });
  await fails(otherSigner.run([]), /SignPk/);
  await fails(otherSigner.run(['copy'], 'y'), /SignPk/);
});

test('a peer that is silent, or is no relay, is named', async () => {
  await fails(
    machine({ Connect: await tcpServer(() => {}) }).run(['-timeout', '1']),
    /did not answer within 1 s/,
  );
  await fails(
    machine({ Connect: await tcpServer((socket) => socket.write('SSH-2.0-x\r\n')) }).run([]),
    /not a pk or piknik relay/,
  );
});

test.each([
  ['copy', 'client'],
  ['paste', 'relay'],
])('a %s that is cut says so, and how far it got', async (action, sender) => {
  const relay = await testRelay();
  await relay.client().copy(noise(24 * MiB));
  const path = await middlebox(relay.address, (piece, { from, offset, connection, cut }) =>
    connection > 0 || (from === sender && offset > 3 * MiB) ? cut() : piece,
  );
  await fails(
    machine({ Connect: path.address, DataTimeout: 2 }).run([action], noise(24 * MiB, 1)),
    /was cut after [\d.]+ MiB of 24 MiB/,
  );
  expect(digest(await relay.client().paste())).toBe(digest(noise(24 * MiB)));
});

test('push and pull take the content id from -cid, else from the environment', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  await fails(user.run(['-push'], 'x'), /nobody is pulling/);
  const pull = user.start(['-pull'], { env: { PIKNIK_CONTENT_ID: 'déploy' } });
  await relay.until({ waiting: 1 });
  const push = user.start(['-push', '-cid', 'déploy'], { env: { PIKNIK_CONTENT_ID: 'other' } });
  push.child.stdin.write('at once\n');
  await pull.until('stdout', /at once/);
  push.child.stdin.end('the end\n');
  expect([await ok(push.done), await ok(pull.done)]).toEqual(['', 'at once\nthe end\n']);
});

test('the code cache is used when it is sound, and never when it is not', async () => {
  const user = (await testRelay()).machine({}, { env: { XDG_CACHE_HOME: '' } });
  await ok(user.run(['copy'], 'x'));
  await ok(user.run(['paste']));
  const file = fs
    .readdirSync(user.home, { recursive: true })
    .map((name) => user.path(name))
    .find((name) => name.includes('/code-paste-'));
  const rewritten = async () => {
    const before = fs.statSync(file).ino;
    expect(await ok(user.run(['paste']))).toBe('x');
    return fs.statSync(file).ino !== before;
  };
  expect(await rewritten()).toBe(false);
  fs.truncateSync(file, 5000);
  expect(await rewritten()).toBe(true);
  fs.chmodSync(file, 0o666);
  expect(await rewritten()).toBe(true);
});

const guarded = (bytes, size) => {
  const guard = new TextGuard();
  let shown = '';
  for (let at = 0; at < bytes.length; at += size) shown += guard.pass(bytes.subarray(at, at + size));
  return shown + guard.pass();
};

test('text and colours reach a terminal, however they are split', () => {
  const word = fc.oneof(
    fc.string({ unit: 'grapheme' }),
    fc.constantFrom('\r\n', '\t', '\x1b[1;31m', '\x1b[K'),
  );
  fc.assert(
    fc.property(
      fc.array(word),
      fc.integer({ min: 1, max: 9 }),
      (words, size) => guarded(Buffer.from(words.join('')), size) === words.join(''),
    ),
  );
});

test.each(['\0', '\xff', 'a\xc3', '\x1b]52;c;eA==\x07', '\x1b[2J', '\xc2\x9b', '\x1b['])(
  '%j never reaches a terminal',
  (content) => {
    for (const size of [1, 100])
      expect(() => guarded(Buffer.from(content, 'latin1'), size)).toThrow('binary');
  },
);

test.runIf(onLinux)(
  'a datagram socket is neither taken for empty input nor given the only copy',
  async () => {
    const relay = await testRelay();
    await relay.client().copy('kept');
    const sink = dgram.createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => void sink.close());
    await once(sink, 'listening');
    for (const line of ['pk copy <', 'pk move >']) {
      const shell = relay
        .machine()
        .startCommand(['bash', '-c', `${line} /dev/udp/127.0.0.1/${sink.address().port}`]);
      await fails(shell.done, /is a socket that is no byte stream/);
    }
    expect(text(await relay.client().paste())).toBe('kept');
  },
);
