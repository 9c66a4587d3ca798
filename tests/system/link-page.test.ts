// The page for a link in Debian's Chromium, beside the command.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Session } from '../../protocol/extended/session.js';
import { expectAccessible, press, shows, visit } from '../support/browser.js';
import { digest, MiB, noise, text } from '../support/bytes.js';
import { groupOn, lastingRelay } from '../support/devices.js';
import { portOf, testRelay } from '../support/relay.js';
import { asHolder } from '../support/links.js';
import { freePort, ok, temporaryFolder } from '../support/sandbox.js';
import { tarOf } from '../support/tars.js';

const PHONE = { viewport: { width: 375, height: 667 } };
const ARCHIVE = { name: 'd.tar', file: { archive: true } };

async function setUp(config = {}) {
  const relay = await testRelay({ httpListen: '127.0.0.1:0', ...config });
  const [owner, client] = [relay.machine(), relay.client()];
  const here = (link) => link.trim().replace(/^.*\//, `http://${relay.httpAddress}/`);
  return {
    relay,
    owner,
    client,
    linkBy: async (...args) => here(await ok(owner.run(args))),
    linkTo: async (content, options = {}) => here((await client.send(content, options)).link),
  };
}

async function saved(page, label) {
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, label)]);
  return { name: download.suggestedFilename(), file: await download.path() };
}

const digestOf = (file) => digest(fs.readFileSync(file));
const arrived = (page, count) => expect.poll(() => page.locator('#sent .arrived').count()).toBe(count);
const holdsBack = (page) =>
  page.evaluate(() => !dispatchEvent(new Event('beforeunload', { cancelable: true })));

function makeFolder(parent) {
  const top = path.join(parent, 'trip');
  fs.mkdirSync(path.join(top, 'empty'), { recursive: true });
  fs.mkdirSync(path.join(top, 'été'));
  fs.writeFileSync(path.join(top, 'été', `${'n'.repeat(120)}.bin`), noise(3 * MiB + 1));
  for (let index = 0; index < 120; index++) fs.writeFileSync(path.join(top, `${index}`), 'x'.repeat(index));
  return top;
}

const expectSame = (one, other) => expect(execFileSync('diff', ['-r', one, other]).length).toBe(0);

test('100 MiB go from the command to the browser, and back', async () => {
  const { owner, linkBy } = await setUp({ dataDir: temporaryFolder() });
  fs.writeFileSync(owner.path('big.bin'), noise(100 * MiB));
  const page = await visit(await linkBy('send', 'big.bin'));
  await shows(page, '#clip', /big\.bin.*100 MiB · expires/s);
  const { name, file } = await saved(page, 'Download');
  expect([name, digestOf(file)]).toEqual(['big.bin', digestOf(owner.path('big.bin'))]);

  const request = await linkBy('request');
  await page.goto(request);
  await shows(page, '#room', /Room for 1 GiB · expires/);
  await page.locator('#files').setInputFiles(owner.path('big.bin'));
  await arrived(page, 1);
  await ok(owner.run(['receive', '-o', 'in/', request]));
  expect(digestOf(owner.path('in', 'big.bin'))).toBe(digestOf(file));
});

test('a once-text behind a password waits for a click, stays text, and is copied over plain HTTP', async () => {
  const { linkTo } = await setUp();
  const words = '<img src=x onerror=alert(1)>\n  é ';
  const link = await linkTo(words, { once: true, password: 'right' });
  const page = await visit(link.replace('127.0.0.1', 'relay.test'), PHONE);
  await page.getByLabel('Password').fill('wrong');
  await press(page, 'Unlock');
  await shows(page, '#password-error', /password is wrong/);
  await expectAccessible(page);
  for (const isFirst of [true, false]) {
    await page.getByLabel('Password').fill('right');
    await press(page, 'Unlock');
    await shows(page, '#once', /works only once/);
    if (isFirst) await page.reload();
  }
  expect([await holdsBack(page), await page.locator('#insecure').isVisible()]).toEqual([false, true]);
  await press(page, 'Show the text');
  await expect.poll(() => page.locator('#shown').textContent()).toBe(words);
  await expectAccessible(page);
  expect(await holdsBack(page)).toBe(true);
  await press(page, 'Copy');
  await shows(page, '#toast', /Copied/);
  expect(await holdsBack(page)).toBe(false);

  const secure = await page.context().newPage();
  await secure.goto(link);
  await shows(secure, '#ended', /has been used/);
  expect(await secure.locator('#trust').isVisible()).toBe(false);
  expect(await secure.evaluate(() => navigator.clipboard.readText())).toBe(words);
});

test('a once-file with a hostile name is only saved, and can be saved again', async () => {
  const { linkTo } = await setUp();
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"/>';
  const page = await visit(
    await linkTo(svg, { once: true, name: '../<b>\u202egnp.svg', type: 'image/svg+xml' }),
  );
  await shows(page, '#name', /^_\.__b__gnp\.svg$/);
  for (const label of ['Download', 'Save again']) {
    const { name, file } = await saved(page, label);
    expect([name, fs.readFileSync(file, 'utf8')]).toEqual(['_.__b__gnp.svg', svg]);
    expect(await holdsBack(page)).toBe(true);
  }
  expect(await page.locator('main :is(img, svg, iframe, object, b)').count()).toBe(0);
  await press(page, 'I have saved it');
  expect(await holdsBack(page)).toBe(false);
});

test("a once-text is kept when the relay's last word never comes", async () => {
  const { client, linkTo } = await setUp();
  const page = await visit(await linkTo('precious', { once: true }));
  const { send } = Session.prototype;
  const sending = vi.spyOn(Session.prototype, 'send').mockImplementation(function (...messages) {
    return messages[0].type === 'done' ? Promise.resolve() : send.apply(this, messages);
  });
  onTestFinished(() => sending.mockRestore());
  await press(page, 'Show the text');
  await shows(page, '#clip', /precious.*did not confirm/s);
  sending.mockRestore();
  expect(await client.links()).toEqual([]);
});

test('a request that a revocation has closed says so', async () => {
  const { relay, desk } = await groupOn(await lastingRelay({ httpListen: '127.0.0.1:0' }), 'phone');
  const link = (await ok(desk.run(['request']))).trim();
  await desk.client().revoke('phone');
  await shows(await visit(link.replace(/^.*\//, `http://${relay.httpAddress}/`)), '#ended', /was cut off/);
});

test('a folder becomes a zip that bsdtar and unzip restore, without its link', async () => {
  const { owner, linkBy } = await setUp();
  const top = makeFolder(owner.home);
  fs.symlinkSync('/etc', path.join(top, 'way'));
  const page = await visit(await linkBy('send', 'trip'));
  fs.unlinkSync(path.join(top, 'way'));
  const { name, file } = await saved(page, 'Download as zip');
  expect(name).toBe('trip.zip');
  await shows(page, '#left-out', /trip\/way/);
  for (const [program, ...args] of [
    ['bsdtar', 'xf'],
    ['unzip', '-q'],
    ['sh', '-c', 'jar x < "$0"'],
  ]) {
    const cwd = temporaryFolder();
    execFileSync(program, [...args, file], { cwd, env: { ...process.env, LC_ALL: 'C.UTF-8' } });
    expectSame(top, path.join(cwd, 'trip'));
  }
});

test('an archive that is unsafe, or that a zip cannot hold, leaves its once-link unspent', async () => {
  const { owner, linkTo } = await setUp();
  const page = await visit(await linkTo('first'));
  for (const [entry, pattern] of [
    [['../evil', 'x'], /leads out of the folder/],
    [['way', { target: '/' }], /a zip would lose/],
  ]) {
    const tar = tarOf([['good', 'x'], entry]);
    const link = await linkTo(tar, { ...ARCHIVE, once: true });
    await page.goto(link);
    await press(page, 'Download as zip');
    await shows(page, '#refusal', pattern);
    expect(await holdsBack(page)).toBe(false);
    await expect.poll(async () => digest((await owner.run(['receive', link])).bytes)).toBe(digest(tar));
  }
});

test('a request takes files, a text and folders, and refuses what cannot fit', async () => {
  const { owner, client, linkBy } = await setUp();
  const link = await linkBy('request', '-maxlen', '8');
  const page = await visit(link, PHONE);
  await shows(page, '#room', /Room for 8 MiB/);
  const file = (name, buffer) => ({ name, mimeType: 'text/plain', buffer });
  await page
    .locator('#files')
    .setInputFiles([file('a', noise(9)), file('big', noise(9 * MiB)), file('nil', noise(0))]);
  await arrived(page, 2);
  await shows(page, '#sent .error', /Not sent. That is 9 MiB, and the request has room for 8 MiB/);
  await page.getByLabel('Text to send').fill('hello');
  await press(page, 'Send the text');
  await arrived(page, 3);
  await expectAccessible(page);
  const taken = [];
  for (const upload of await client.receive(link)) taken.push([upload.name, text(await upload.bytes())]);
  expect(taken).toEqual([
    ['a', text(noise(9))],
    ['nil', ''],
    [undefined, 'hello'],
  ]);

  const top = makeFolder(temporaryFolder());
  const devtools = await page.context().newCDPSession(page);
  for (const type of ['dragEnter', 'dragOver', 'drop']) {
    const data = { items: [], files: [top], dragOperationsMask: 1 };
    await devtools.send('Input.dispatchDragEvent', { type, x: 150, y: 200, data });
  }
  await arrived(page, 4);
  await ok(owner.run(['receive', '-o', 'dropped/', link]));
  expectSame(top, owner.path('dropped', 'trip'));

  fs.rmdirSync(path.join(top, 'empty'));
  await page.locator('#folder').setInputFiles(top);
  await arrived(page, 5);
  await ok(owner.run(['receive', '-o', 'picked/', link]));
  expectSame(top, owner.path('picked', 'trip'));

  await client.deleteLink(link);
  await page.locator('#files').setInputFiles(file('late', noise(1)));
  await shows(page, '#ended', /was deleted/);
});

test('many files at once all arrive', async () => {
  const { client, linkBy } = await setUp();
  const link = await linkBy('request');
  const page = await visit(link);
  await shows(page, '#room', /Room/);
  const names = Array.from({ length: 40 }, (_, index) => `${index}.txt`);
  await page
    .locator('#files')
    .setInputFiles(names.map((name) => ({ name, mimeType: 'text/plain', buffer: noise(5) })));
  await arrived(page, names.length);
  expect((await client.receive(link)).map(({ name }) => name)).toEqual(names);
});

test('each ended link says which, and a new fragment is a new link', async () => {
  const { client, linkTo } = await setUp();
  const link = await linkTo('x');
  const page = await visit(link.split('#')[0]);
  await shows(page, '#ended', /secret.*is missing/);
  await page.evaluate((hash) => (location.hash = hash), new URL(await linkTo('y')).hash);
  await shows(page, '#ended', /knows no such link/);
  await page.evaluate((hash) => (location.hash = hash), new URL(link).hash);
  await shows(page, '#clip', /Show the text/);
  await client.deleteLink(link);
  await press(page, 'Show the text');
  await shows(page, '#ended', /was deleted/);
  await expectAccessible(page);

  const brief = await linkTo('x', { ttl: 1, password: 'never asked for' });
  await expect.poll(async () => (await client.links()).length).toBe(1);
  await page.goto(brief);
  await shows(page, '#ended', /has expired/);

  const off = await testRelay({ httpListen: '127.0.0.1:0', links: false });
  await shows(await visit(link.replace(/\/\/[^/]*/, `//${off.httpAddress}`)), '#ended', /turned off/);
});

test('over plain HTTP, both ends are told beforehand what the page cannot hold', async () => {
  const port = await freePort();
  const { owner } = await setUp({
    dataDir: temporaryFolder(),
    httpListen: `127.0.0.1:${port}`,
    publicUrl: `http://relay.test:${port}/`,
  });
  fs.writeFileSync(owner.path('huge'), '');
  fs.truncateSync(owner.path('huge'), 513 * MiB);
  const { stdout, stderr } = await owner.run(['send', 'huge']);
  expect(stderr).toMatch(/plain HTTP, where a browser saves up to 512 MiB/);
  const page = await visit(stdout.trim());
  await shows(page, '#refusal', /up to 512 MiB.*Run pk receive/);
  expect(await page.locator('#actions button').count()).toBe(0);
});

test('-wait ends when the page has all of it, and not when it has only listed a folder', async () => {
  const { relay, owner } = await setUp();
  fs.mkdirSync(owner.path('d'));
  fs.writeFileSync(owner.path('d', 'f'), noise(9 * MiB));
  const sender = owner.start(['send', '-wait', 'd']);
  await sender.until('stdout', /\n/);
  const link = sender.read('stdout').trim().replace(/^.*\//, `http://${relay.httpAddress}/`);
  const page = await visit(link);
  await press(page, 'List the files');
  await shows(page, '.listing', /d\/f/);
  expect(
    await asHolder(
      link,
      async (session) => (await session.send({ type: 'about' }), session.receive('described')),
    ),
  ).toMatchObject({ awaited: true });
  await saved(page, 'Download as zip');
  await ok(sender.done);
});

test('without a worker a large file goes to one that the user picks, which a failure removes', async () => {
  const { linkTo, client } = await setUp();
  const content = noise(33 * MiB);
  const page = await visit(await linkTo(content, { name: 'big', once: true }), { serviceWorkers: 'block' });
  await page.evaluate(async () => {
    const folder = await navigator.storage.getDirectory();
    globalThis.showSaveFilePicker = ({ suggestedName }) =>
      folder.getFileHandle(suggestedName, { create: true });
    globalThis.sizes = async () =>
      Promise.all((await Array.fromAsync(folder.values())).map(async (each) => (await each.getFile()).size));
    const { prototype } = FileSystemWritableFileStream;
    prototype.close = () => (
      delete prototype.close,
      Promise.reject(new DOMException('full', 'QuotaExceededError'))
    );
  });
  await press(page, 'Download');
  await shows(page, '#refusal', /could not be written.*not used up/);
  expect([await page.evaluate(() => globalThis.sizes()), (await client.links()).length]).toEqual([[], 1]);
  await press(page, 'Download');
  await shows(page, '#once', /link is used up/);
  expect([await page.evaluate(() => globalThis.sizes()), await client.links()]).toEqual([
    [content.length],
    [],
  ]);
});

test('a relay that ends a clip early, as if it were whole, gets no file saved', async () => {
  const { linkTo } = await setUp();
  const page = await visit(await linkTo(noise(33 * MiB), { name: 'big' }));
  const { queueData } = Session.prototype;
  let left = 20 * MiB;
  const sending = vi.spyOn(Session.prototype, 'queueData').mockImplementation(function (piece) {
    return (left -= piece.length) < 0 ? Promise.resolve() : queueData.call(this, piece);
  });
  onTestFinished(() => sending.mockRestore());
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download')]);
  await shows(page, '#refusal', /download failed.*ends before its last chunk/);
  expect(await download.failure()).not.toBeNull();
});

test('it works over HTTPS under a sub-path, and touches no storage', async () => {
  const { relay, linkTo } = await setUp();
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=relay.test -keyout - -out -';
  const pem = execFileSync('openssl', request.split(' '), { stdio: 'pipe' });
  const sockets = [];
  const proxy = https.createServer({ key: pem, cert: pem });
  const forward = ({ url, headers, socket }) => {
    sockets.push(socket);
    if (!url.startsWith('/tools/pk/')) return socket.destroy();
    const behind = net.connect(portOf(relay.httpAddress), '127.0.0.1').on('error', () => socket.destroy());
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    behind.write(`GET ${url.slice('/tools/pk'.length)} HTTP/1.1\r\n${lines.join('')}\r\n`);
    behind.pipe(socket.on('error', () => behind.destroy()));
    if (headers.upgrade) socket.pipe(behind);
  };
  await once(proxy.on('request', forward).on('upgrade', forward).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void (proxy.close(), sockets.forEach((socket) => socket.destroy())));

  const link = (await linkTo('behind')).replace(
    /^.*\//,
    `https://relay.test:${proxy.address().port}/tools/pk/`,
  );
  const page = await visit(link, { ignoreHTTPSErrors: true });
  await page.addInitScript(() => {
    globalThis.touched = [];
    for (const name of ['localStorage', 'sessionStorage', 'indexedDB'])
      Object.defineProperty(globalThis, name, { get: () => void globalThis.touched.push(name) });
  });
  await page.reload();
  await press(page, 'Show the text');
  await press(page, 'Copy');
  await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe('behind');
  expect(await page.evaluate(() => globalThis.touched)).toEqual([]);
  expect(await page.locator('#insecure').isVisible()).toBe(false);
});

test('a link opens whatever a mail program has added to it', async () => {
  const { linkTo } = await setUp();
  const link = await linkTo('found');
  const page = await visit(link);
  for (const handled of [
    ...['.', '。', '%20', '\u200b', '?utm_source=x'].map((end) => link + end),
    link.replace('#', '/#'),
    link.replace('#', '/%23'),
    `${link.replace('#', '%23')}.?fbclid=x`,
  ]) {
    await page.goto('about:blank');
    await page.goto(handled);
    await shows(page, '#clip', /5 B/);
    expect(page.url()).toBe(link);
  }
});
