// The command on Windows' Node, under Wine.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { pixelsOf } from '../../desktop/entries/pixels.js';
import { startAgent } from '../support/agent.js';
import { digest, noise, text } from '../support/bytes.js';
import { desk } from '../support/desktops.js';
import { RELAY, stream, world } from '../support/homes.js';
import { IMAGES } from '../support/images.js';
import { picture } from '../support/picture.js';
import { rawSocket, testRelay } from '../support/relay.js';
import { fails, freePort, machine, ok } from '../support/sandbox.js';
import { useWine } from '../support/wine.js';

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

/** Prints a format as another program would read it. */
const pasting = (name) => `
  const koffi = require('koffi'), u = koffi.load('user32.dll'), k = koffi.load('kernel32.dll');
  while (!u.func('int OpenClipboard(intptr_t)')(0));
  const name = ${JSON.stringify(name)};
  const block = u.func('intptr_t GetClipboardData(uint)')(typeof name === 'number' ? name : u.func('uint RegisterClipboardFormatW(str16)')(name));
  const bytes = Buffer.alloc(block && k.func('size_t GlobalSize(intptr_t)')(block));
  if (name === 15) {
    const query = koffi.load('shell32.dll').func('uint DragQueryFileW(intptr_t, uint, void *, uint)'), path = Buffer.alloc(2000);
    for (let i = 0; i < query(block, 0xffffffff, null, 0); i++) console.log(path.toString('utf16le', 0, 2 * query(block, i, path, 1000)));
  } else if (block) {
    k.func('void RtlMoveMemory(void *, intptr_t, size_t)')(bytes, k.func('intptr_t GlobalLock(intptr_t)')(block), bytes.length);
    fs.writeSync(1, bytes);
  }
  u.func('int CloseClipboard()')();`;

test('files, HTML, images and withdrawals pass between it and an X11 desktop', async () => {
  const { relay, user } = await setUp();
  user.configure({ Connect: relay.address, Keep: 20, DeviceName: 'windows' }, '[Sync]\nFiles = true');
  const linux = await desk(relay, 'x11', 'Files = true');
  const [agent, other] = await Promise.all([startAgent(user), startAgent(linux)]);
  const hex = (bytes) => Buffer.from(bytes).toString('hex');
  const held = async (format) => (await user.script(pasting(format))).bytes;
  let [sent, received] = [0, 0];
  const out = async (formats) => (
    await ok(user.script(copying(formats))),
    other.untilCount('received', ++sent)
  );
  const back = async (act) => (await act, agent.untilCount('received', ++received));

  const page =
    'Version:0.9\r\nStartHTML:-1\r\nEndHTML:-1\r\nStartFragment:000100\r\nEndFragment:000109\r\nSourceURL:x\r\n'.padEnd(
      100,
    ) + '<b>é</b>';
  await out([wide('é'), ['HTML Format', hex(page)]]);
  expect(text(await linux.held('text/html'))).toMatch(/^<meta [^>]*><b>é<\/b>$/);
  await back(linux.copyIn('qt', '<i>à</i>', 'html'));
  expect(text(await held('HTML Format'))).toMatch(
    /^Version:0.9\r\n.*<!--StartFragment--><i>à<\/i><!--EndFragment-->/s,
  );
  expect(hex(await held('CanUploadToCloudClipboard'))).toBe('00000000');

  await ok(user.sh('mkdir d; echo in >d/f; echo out >é'));
  const list = ['d', 'é'].map((name) => `Z:${user.path(name)}\0`.replaceAll('/', '\\')).join('');
  await out([[15, `14000000${'00'.repeat(12)}01000000${hex(Buffer.from(`${list}\0`, 'utf16le'))}`]]);
  const [folder] = text(await linux.pasteIn('gtk', 'files'))
    .split('\n')
    .sort();
  expect(fs.readFileSync(`${folder}/f`, 'utf8')).toBe('in\n');
  await ok(linux.sh('mkdir e; echo back >e/f; touch g'));
  await back(linux.copyIn('qt', `${linux.path('e')}\n${linux.path('g')}`, 'files'));
  const paths = text(await held(15))
    .trim()
    .split('\n')
    .sort();
  expect(
    await ok(
      user.script(
        `console.log(fs.readdirSync(${JSON.stringify(paths[0])}), fs.statSync(${JSON.stringify(paths[1])}).size)`,
      ),
    ),
  ).toBe("[ 'f' ] 0\n");

  for (const [type, format] of [
    ['image/jpeg', 'JFIF'],
    ['image/gif', 'GIF'],
    ['image/webp', 'image/webp'],
  ]) {
    await out([[format, hex(IMAGES[type])]]);
    await linux.holds(IMAGES[type], type);
    await back(relay.client().copy(IMAGES[type], { keep: 20 }));
    await other.untilCount('received', ++sent);
    expect(hex(await held(format))).toBe(hex(IMAGES[type]));
  }
  await back(linux.put(IMAGES['image/bmp'], 'image/bmp'));
  expect(hex(await held(8))).toBe(hex(IMAGES['image/bmp'].subarray(14)));

  await out([wide('password')]);
  await ok(user.script(copying([])));
  await other.untilCount('withdrawn', 1);
  await back(linux.put('another'));
  await linux.put('');
  await agent.untilCount('withdrawn', 2);
  expect(await ok(user.run(['sync', '-status']))).toMatch(/^State +running/);
  expect([hex(await held(13)), agent.events('sent').length, agent.events('warning')]).toEqual(['', 6, []]);
});

test('IgnoreApps knows the program that owns the clipboard', async () => {
  const { relay, user } = await setUp();
  user.configure({ Connect: relay.address }, '[Sync]\nIgnoreApps = ["Node.exe"]');
  const owning = copying([wide('barred')]).replace(
    "u.func('intptr_t GetDesktopWindow()')()",
    "u.func('intptr_t CreateWindowExW(uint, str16, str16, uint, int, int, int, int, intptr_t, intptr_t, intptr_t, intptr_t)')(0, 'STATIC', null, 0, 0, 0, 0, 0, -3, 0, 0, 0)",
  );
  const said = await ok(
    user.script(
      `${owning}; console.log(String(spawnSync(process.execPath, [PK, 'copy', '-clipboard']).stderr))`,
    ),
  );
  expect(said).toMatch(/a program that \[Sync\] IgnoreApps or OnlyApps bars/);
});

test('a stream crosses two NATs to Windows, and from it', async () => {
  const { host, homes, userOn } = await world({ megabits: 4 });
  await host.serve();
  const ends = [
    { ...windows({ Connect: RELAY, Direct: true }, undefined, {}, homes[0].prefix), place: homes[0] },
    userOn(homes[1]),
  ];
  for (const [from, to] of [ends, ends.toReversed()]) expect(await stream(from, [to])).toEqual(['direct']);
});
