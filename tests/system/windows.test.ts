// The command on Windows' Node, under Wine.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { digest, noise, text } from '../support/bytes.js';
import { desk } from '../support/desktops.js';
import { picture } from '../support/picture.js';
import { rawSocket, testRelay } from '../support/relay.js';
import { fails, freePort, machine, ok } from '../support/sandbox.js';
import { useWine } from '../support/wine.js';
import { pixelsOf } from '../../desktop/pixels.js';

const windows = useWine();
const WORDS = 'déjà vu 🎉\r\nsecond line';
const IMAGE = picture(5, 3, (x, y) => [40 * x, 70 * y, 9]);

async function setUp() {
  const relay = await testRelay();
  return { relay, linux: relay.machine(), user: windows({ Connect: relay.address }) };
}

/** Copies as another program would. `formats` are pairs of a name or number, and hex. */
const copying = (formats) => `
  const koffi = require('koffi'), u = koffi.load('user32.dll'), k = koffi.load('kernel32.dll');
  u.func('int OpenClipboard(intptr_t)')(u.func('intptr_t GetDesktopWindow()')());
  const kept = u.func('intptr_t GetClipboardData(uint)')(8);
  const bitmap = Buffer.alloc(kept && k.func('size_t GlobalSize(intptr_t)')(kept));
  const lock = k.func('intptr_t GlobalLock(intptr_t)'), unlock = k.func('int GlobalUnlock(intptr_t)');
  if (kept) k.func('void RtlMoveMemory(void *, intptr_t, size_t)')(bitmap, lock(kept), bitmap.length), unlock(kept);
  u.func('int EmptyClipboard()')();
  for (const [name, hex] of ${JSON.stringify(formats)}) {
    const bytes = hex ? Buffer.from(hex, 'hex') : bitmap;
    const block = k.func('intptr_t GlobalAlloc(uint, size_t)')(2, bytes.length);
    k.func('void RtlMoveMemory(intptr_t, void *, size_t)')(lock(block), bytes, bytes.length);
    unlock(block);
    const format = typeof name === 'number' ? name : u.func('uint RegisterClipboardFormatW(str16)')(name);
    u.func('intptr_t SetClipboardData(uint, intptr_t)')(format, block);
  }
  u.func('int CloseClipboard()')();`;
const wide = (words) => [13, Buffer.from(`${words}\0`, 'utf16le').toString('hex')];

test('it joins, and carries clips and streams both ways', async () => {
  const { relay, linux } = await setUp();
  const user = windows();
  const inviter = linux.start(['invite', '-json']);
  await inviter.until('stdout', /\n/);
  await ok(user.run(['join', relay.address, JSON.parse(inviter.read('stdout')).code]));
  const content = noise(300_000);
  await ok(user.run(['copy'], content));
  expect(digest((await linux.run(['paste'])).bytes)).toBe(digest(content));
  for (const [from, to] of [
    [user, linux],
    [linux, user],
  ]) {
    const [pulled] = await Promise.all([to.run(['pull']), ok(from.run(['push', '-wait'], content))]);
    expect(digest(pulled.bytes)).toBe(digest(content));
  }
});

test('a folder arrives with its read-only file and without its link, and leaves with ordinary modes', async () => {
  const { linux, user } = await setUp();
  await ok(linux.sh('mkdir d; echo a >d/é; echo b >d/ro; chmod 444 d/ro; ln -s ro d/link; pk copy d'));
  const moved = await user.run(['move', '-o', '.']);
  expect(moved).toMatchObject({ code: 0, stderr: expect.stringMatching(/d\/link is a link to ro/) });
  await ok(user.run(['copy', 'd']));
  const listed = await ok(linux.sh('pk paste | tar t -v | cut -c1-10 | sort'));
  expect(listed).toBe('-r--r--r--\n-rw-r--r--\ndrwxr-xr-x\n');
});

test('NUL is the device, an open pipe does not hold up a failure, and PowerShell gets no only copy', async () => {
  const { relay, user } = await setUp();
  await relay.client().copy('kept');
  await ok(user.run(['paste', '-o', 'NUL']));
  expect(fs.readdirSync(user.home).filter((name) => /nul/i.test(name))).toEqual([]);
  const failing = `spawn(process.execPath, [PK, 'push', '-connect', '127.0.0.1:${await freePort()}']).on('exit', (code) => process.exit(code + 40))`;
  expect((await user.script(failing)).code).toBe(41);
  const moving = `process.env.PSModulePath = 'C:\\\\Users\\\\a\\\\Documents\\\\WindowsPowerShell\\\\Modules';
    for (const more of [[], ['-o', '-']]) console.log(spawnSync(process.execPath, [PK, 'move', ...more]).output.join(''))`;
  expect(await ok(user.script(moving))).toMatch(/^pk: PowerShell may re-encode.*\s+kept\n$/);
});

test('a name stays text in a command of cmd.exe', async () => {
  const { relay, user } = await setUp();
  const watcher = user.start(['watch', '-exec', 'echo "%PK_NAME%"']);
  await expect
    .poll(async () => (await relay.client().copy('x', { name: 'a" & echo b' }), watcher.read('stdout')))
    .toMatch(/^"a_ _ echo b"\r\n/);
});

test('a command whose watcher dies is ended with its children', async () => {
  const { relay, user } = await setUp();
  fs.writeFileSync(
    user.path('slow.cjs'),
    `const server = require('net').createServer().listen(${await freePort()}, '127.0.0.1', () => console.log('port', server.address().port))`,
  );
  const watcher = user.start(['watch', '-json', '-exec', `${user.node} slow.cjs > log`]);
  await expect.poll(() => watcher.read('stderr')).toContain('watching');
  await relay.client().copy(noise(3_000_000));
  await expect.poll(() => fs.readFileSync(user.path('log'), 'utf8')).toContain('port');
  const { gone } = await rawSocket(`:${/\d+/.exec(fs.readFileSync(user.path('log'), 'utf8'))[0]}`).then(
    (socket) => socket.resume(),
  );
  await watcher.kill();
  expect(await gone.then(() => 'dead')).toBe('dead');
});

test('it sends and receives by a link, and replaces a read-only file by force', async () => {
  const { linux, user } = await setUp();
  await ok(linux.sh('echo new > ro; chmod 444 ro'));
  fs.writeFileSync(user.path('ro'), 'old', { mode: 0o444 });
  await ok(user.run(['receive', '-force', '-o', '.'], await ok(linux.run(['send', '-once', 'ro']))));
  expect(fs.readdirSync(user.home).filter((name) => name.startsWith('.pk-'))).toEqual([]);
  expect(await ok(machine().run(['receive'], await ok(user.run(['send', 'ro']))))).toBe('new\n');
});

test('its relay keeps a clip through a restart', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const [host, linux] = [windows({ Listen: address, DataDir: 'data' }), machine({ Connect: address })];
  for (const [args, output] of [
    [['copy'], ''],
    [['paste'], WORDS],
  ]) {
    const relay = host.start(['server']);
    await expect.poll(() => relay.read('stderr')).toMatch(/listening on/);
    expect(await ok(linux.run(args, WORDS))).toContain(output);
    await relay.kill();
  }
});

test('the clipboard carries text, a PNG and a bare bitmap, and no secret', async () => {
  const { relay, user } = await setUp();
  for (const content of [WORDS, IMAGE]) {
    await relay.client().copy(content);
    await ok(user.run(['move', '-clipboard']));
    await ok(user.run(['copy', '-clipboard']));
    expect(digest(await relay.client().paste())).toBe(digest(content));
  }
  await ok(user.script(copying([[8]])));
  await ok(user.run(['copy', '-clipboard']));
  expect(pixelsOf(await relay.client().paste())).toEqual(pixelsOf(IMAGE));
  for (const mark of [
    'ExcludeClipboardContentFromMonitorProcessing',
    'Clipboard Viewer Ignore',
    'CanIncludeInClipboardHistory',
    'CanUploadToCloudClipboard',
  ]) {
    await ok(user.script(copying([wide('password'), [mark, '00000000']])));
    await fails(user.run(['copy', '-clipboard']), /marked as secret/);
  }
  await ok(user.script(copying([wide('allowed'), ['CanIncludeInClipboardHistory', '01000000']])));
  await ok(user.run(['copy', '-clipboard']));
  expect(text(await relay.client().paste())).toBe('allowed');
});

test('pk sync joins it to an X11 desktop', async () => {
  const { relay, user } = await setUp();
  const linux = await desk(relay);
  const [agent] = await Promise.all([startAgent(user), startAgent(linux)]);
  await ok(user.script(copying([wide(WORDS)])));
  await linux.holds(WORDS);
  await linux.copy('from X11');
  await agent.untilCount('received', 1);
  await ok(user.run(['copy', '-clipboard', '-channel', 'seen']));
  expect(await ok(linux.run(['paste', '-channel', 'seen']))).toBe('from X11');
});
