// The page in Debian's Chromium, beside the command.
import fs from 'node:fs';
import http from 'node:http';
import jsQR from 'jsqr';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { Session } from '../../protocol/extended/session.js';
import { expectAccessible, press, shows, visit } from '../support/browser.js';
import { lend } from '../../src/setup/ui-loan.js';
import { hex, digest, failureOf, MiB, noise, text } from '../support/bytes.js';
import { groupOn } from '../support/devices.js';
import { png } from '../support/png.js';
import { middlebox, portOf, testRelay, unmarked } from '../support/relay.js';
import { fails, freePort, ok, temporaryFolder } from '../support/sandbox.js';

const cards = (page) => page.locator('#clips > li');
const card = (page, hasText) => cards(page).filter({ hasText });
const stored = (page) => page.evaluate(() => [sessionStorage.length, localStorage.length]);

async function invitation(relay) {
  const inviter = relay.machine().start(['invite', '-json']);
  await inviter.until('stdout', /\n/);
  return { ...inviter, ...JSON.parse(inviter.read('stdout')) };
}

async function forget(page) {
  await press(page, 'Forget this device');
  await press(page, 'Forget it');
}

async function scanned(url, options?) {
  const page = await visit(url, options);
  await press(page, 'Join');
  return page;
}

async function paired({ relay: config = {}, browser: options = {}, rewrite = (url) => url } = {}) {
  const relay = await testRelay({ httpListen: '127.0.0.1:0', ...config });
  const page = await scanned(await rewrite((await invitation(relay)).page, relay), options);
  await shows(page, '#connection', /^Connected/);
  return { relay, page, client: relay.client({ deviceName: 'laptop', keep: 20 }) };
}

async function sendText(page, words) {
  await page.getByLabel('Text to send').fill(words);
  await press(page, 'Send');
  await expect.poll(() => page.getByLabel('Text to send').inputValue()).toBe('');
}

async function downloaded(page, scope) {
  const [download] = await Promise.all([page.waitForEvent('download'), press(scope, 'Download')]);
  return [download.suggestedFilename(), digest(fs.readFileSync(await download.path()))];
}

test('a typed code joins, for the tab or for good, until the device is forgotten', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const page = await visit(`http://${relay.httpAddress}/`);
  const { code, done } = await invitation(relay);
  // The page has loaded before its script has finished starting, and keys typed until then go nowhere.
  await page.locator('#code:focus').waitFor();
  await page.keyboard.type(`${code}q\n`);
  await shows(page, '#join-error', /misspelt/);
  await page.getByLabel('Code').fill(code.toUpperCase());
  await page.getByLabel('name').fill('my phone');
  await page.getByLabel('Remember this device', { exact: true }).uncheck();
  await press(page, 'Join');
  expect(await ok(done)).toContain('my phone');
  await shows(page, '#state', /No clips here yet/);
  expect(await stored(page)).toEqual([1, 0]);

  await page.getByLabel('Remember this device after').check();
  const other = await page.context().newPage();
  await other.goto(page.url());
  await shows(other, '#connection', /^Connected/);
  await forget(page);
  for (const tab of [page, other]) {
    await tab.getByRole('button', { name: 'Join', exact: true }).waitFor();
    expect(await stored(tab)).toEqual([0, 0]);
  }
});

describe('as a device', () => {
  async function enrolled(host = '127.0.0.1') {
    const { desk, laptop, relay } = await groupOn(
      await testRelay({ httpListen: '127.0.0.1:0', dataDir: temporaryFolder() }),
      'laptop',
    );
    const inviter = desk.start(['invite', '-json']);
    await inviter.until('stdout', /\n/);
    const page = await scanned(JSON.parse(inviter.read('stdout')).page.replace('127.0.0.1', host));
    await shows(page, '#connection', /^Connected/);
    return { desk, laptop, relay, page, name: JSON.parse((await ok(inviter.done)).split('\n')[1]).device };
  }

  test.each(['127.0.0.1', 'relay.test'])(
    'the page at %s follows a revocation unasked, and leaves the roster when it is forgotten',
    async (host) => {
      const { desk, page, name } = await enrolled(host);
      expect((await desk.client().devices())[2]).toMatchObject({ name, allow: 'read-write', full: false });
      await desk.client().copy('before', { keep: 9 });
      await desk.client().revoke('laptop');
      await desk.client().copy('after');
      await card(page, 'after').waitFor();
      await sendText(page, 'from the page');
      expect((await desk.client().history())[0]).toMatchObject({
        preview: 'from the page',
        device: name,
        deviceSigned: true,
      });
      await page.reload();
      await card(page, 'before').getByText('under old keys').waitFor();

      await forget(page);
      await page.getByRole('button', { name: 'Join', exact: true }).waitFor();
      expect([await stored(page), (await desk.client().devices()).at(-1)]).toMatchObject([
        [0, 0],
        { name, left: true },
      ]);
    },
  );

  test('a revoked page says who did it, shows no clip, and can join again', async () => {
    const { desk, page, name } = await enrolled();
    await desk.client().copy('a secret');
    await card(page, 'a secret').waitFor();
    await desk.client().revoke(name);
    await shows(page, '#state', /revoked by desk/);
    expect([await cards(page).count(), await page.locator('#composer').isVisible()]).toEqual([0, false]);
    await expectAccessible(page);
    const inviter = desk.start(['invite', '-json']);
    await inviter.until('stdout', /\n/);
    await page.goto(JSON.parse(inviter.read('stdout')).page);
    await shows(page, '#problem', /has keys already/);
    await press(page, 'Join again');
    await page.getByLabel('name').fill('back again');
    await press(page, 'Join');
    expect(await ok(inviter.done)).toContain('back again');
    await shows(page, '#connection', /^Connected/);
  });

  test('what the page of pk ui is given cannot revoke, and ends with a change of keys', async () => {
    const { desk } = await groupOn(await testRelay({ dataDir: temporaryFolder() }));
    await desk.client().rotate();
    const loan = await lend(desk.context());
    const { signSk, boxSk } = desk.record();
    for (const secret of [signSk, boxSk]) expect(loan.keys.record).not.toContain(hex(secret));
    const sign = (label) => loan.sign(Buffer.from(JSON.stringify({ label, fields: [] })));
    await expect(sign('roster entry')).rejects.toThrow();
    expect(await sign('device proof')).toHaveLength(64);
    await desk.client().rotate();
    await expect(sign('device proof')).rejects.toThrow(/keys have changed/);
  });

  test('the page of pk ui is its machine’s device, whose key it neither stores nor gives up', async () => {
    const { desk } = await groupOn(await testRelay({ dataDir: temporaryFolder() }));
    await desk.client().rotate();
    const ui = desk.start(['ui', '-json']);
    await ui.until('stdout', /\n/);
    const page = await visit(JSON.parse(ui.read('stdout')).url);
    await sendText(page, 'by the bridge');
    expect(await desk.paste()).toBe('by the bridge');
    expect(await page.evaluate(() => JSON.stringify(sessionStorage))).not.toContain('boxSk');
    await forget(page);
    await page.getByRole('button', { name: 'Join', exact: true }).waitFor();
    expect(await desk.names()).toEqual(['desk']);
  });
});

test('the QR code leads to the page, and the code leaves the address', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const inviter = relay.machine().start(['invite']);
  await inviter.until('stdout', /ten minutes/);
  const rows = inviter
    .read('stdout')
    .split('\n')
    .filter((row) => /[█▀▄]/.test(row))
    .map((row) => [...row.slice(2)]);
  const [width, height] = [rows[0].length * 4, rows.length * 8];
  const pixels = Uint8ClampedArray.from({ length: width * height * 4 }, (_, at) => {
    const [x, y] = [Math.floor(at / 4) % width, Math.floor(at / 4 / width)];
    return (y % 8 < 4 ? '█▀' : '█▄').includes(rows[y >> 3][x >> 2]) ? 255 : 0;
  });
  const page = await scanned(jsQR(pixels, width, height, { inversionAttempts: 'dontInvert' }).data);
  await ok(inviter.done);
  await shows(page, '#connection', /^Connected/);
  expect(page.url()).toBe(`http://${relay.httpAddress}/`);
  const { headers } = await fetch(page.url());
  expect(headers.get('content-security-policy')).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
});

test.each(['', 'work'])(
  'text and a 100 MiB file go each way on channel "%s"',
  { timeout: 300_000 },
  async (Channel) => {
    const { relay, page } = await paired();
    const user = relay.machine({ Channel });
    if (Channel) {
      await page.getByLabel('Channel').selectOption('New channel…');
      await page.getByLabel('Its name').fill(Channel);
      await press(page, 'Open it');
      await page.reload();
      await shows(page, '#connection', /^Connected/);
    }
    await sendText(page, 'from the page ✓');
    expect(await ok(user.run([]))).toBe('from the page ✓');
    await ok(user.run(['copy'], 'from the command ✓\n'));
    await press(card(page, 'from the command'), 'Copy');
    await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe('from the command ✓\n');

    const content = noise(100 * MiB);
    fs.writeFileSync(user.path('up.bin'), content);
    await page.locator('#files').setInputFiles(user.path('up.bin'));
    await card(page, 'up.bin').waitFor({ timeout: 120_000 });
    await ok(user.run(['move', '-o', 'down.bin']));
    expect(digest(fs.readFileSync(user.path('down.bin')))).toBe(digest(content));
    await ok(user.run(['copy', 'down.bin']));
    page.setDefaultTimeout(120_000);
    expect(await downloaded(page, card(page, 'down.bin'))).toEqual(['down.bin', digest(content)]);
  },
);

test('clips arrive live with their badges, and can be searched and deleted', async () => {
  const { page, client } = await paired();
  for (const content of [
    'plain words',
    'https://example.org/a',
    '{"a": 1}',
    'const a = 1;',
    png(20, 20),
    `${'x '.repeat(100)}needle`,
  ])
    await client.copy(content);
  await client.copy(noise(10), { name: 'data.bin' });
  await expect
    .poll(() => page.locator('.badge').allInnerTexts())
    .toEqual(['file', 'text', 'image', 'code', 'JSON', 'link', 'text']);
  expect(await cards(page).first().innerText()).toMatch(/just now · laptop · 10 B/);
  await expect.poll(() => page.locator('#clips img').evaluate((image) => image.naturalWidth)).toBe(20);
  await press(card(page, 'image'), 'Copy');
  await expect
    .poll(() => page.evaluate(async () => (await navigator.clipboard.read())[0]?.types))
    .toEqual(['image/png']);

  await page.getByLabel('Search').fill('NEEDLE');
  await expect.poll(() => cards(page).count()).toBe(1);
  await press(cards(page), 'Delete');
  await shows(page, '#state', /No clip matches/);
  expect((await client.history()).length).toBe(6);
});

test('images are pasted and files dropped, with the expiry and read-once that are set', async () => {
  const { page, client } = await paired();
  const hand = (type, names) =>
    page.evaluate(
      ([type, names, bytes]) => {
        const data = new DataTransfer();
        for (const name of names) data.items.add(new File([new Uint8Array(bytes)], name));
        document.body.dispatchEvent(
          type === 'paste'
            ? new ClipboardEvent(type, { clipboardData: data, bubbles: true })
            : new DragEvent(type, { dataTransfer: data, bubbles: true }),
        );
      },
      [type, names, [...png(4, 4)]],
    );
  await page.getByText('Options:').click();
  await page.getByLabel('History').selectOption('20');
  await hand('drop', ['a.png', 'b.png']);
  await card(page, 'b.png').waitFor();
  await page.getByLabel('Expires').selectOption('300');
  await page.getByLabel('Read once').check();
  await hand('paste', ['image.png']);
  await card(page, 'image.png').waitFor();
  const [newest, ...older] = await client.history();
  expect([newest.once, newest.expires - newest.time, newest.type, older.map(({ name }) => name)]).toEqual([
    true,
    300_000,
    'image/png',
    ['a.png, b.png.tar'],
  ]);
});

test('a read-once clip opens only on a tap, and then stays on the page', async () => {
  const { relay, page, client } = await paired();
  await client.copy('hunter2', { once: true });
  await client.copy('https://example.org/');
  await page.getByRole('link', { name: 'Open' }).waitFor();
  expect([await page.content(), (await relay.status()).clips]).toEqual([
    expect.not.stringContaining('hunter2'),
    2,
  ]);
  await press(page, 'Open once');
  await card(page, 'hunter2').waitFor();
  await client.copy('later');
  await card(page, 'later').waitFor();
  expect([await card(page, 'hunter2').count(), (await client.history()).length]).toEqual([1, 2]);
});

test('a read-once clip that arrived whole is shown, though the relay does not confirm its deletion', async () => {
  const { relay, page, client } = await paired();
  await client.copy('hunter2', { once: true });
  const refusal = { type: 'refused', code: 'store', reason: 'the disk failed' };
  const { send } = Session.prototype;
  const sending = vi.spyOn(Session.prototype, 'send').mockImplementation(function (...messages) {
    return send.apply(this, messages[0]?.type === 'done' ? [refusal] : messages);
  });
  onTestFinished(() => sending.mockRestore());
  await press(page, 'Open once');
  await card(page, 'hunter2').waitFor();
  expect(sending).toHaveBeenCalledWith({ type: 'done' });
  expect([(await relay.status()).clips, await page.locator('#problem').isVisible()]).toEqual([0, false]);
});

test('a double tap on a read-once clip fetches it once, and keeps it without an error', async () => {
  const { relay, page, client } = await paired();
  await client.copy('hunter2', { once: true });
  // In one task, so that the second tap always lands before the content.
  await page
    .getByRole('button', { name: 'Open once' })
    .evaluate((button) => (button.click(), button.click()));
  await card(page, 'hunter2').waitFor();
  // This refreshes the list, and has no preview to fetch.
  await client.copy(noise(10), { name: 'later.bin' });
  await card(page, 'later.bin').waitFor();
  expect([
    relay.dispatcher.counts.requests.get('paste'),
    await card(page, 'hunter2').count(),
    await page.locator('#problem').isVisible(),
  ]).toEqual([1, 1, false]);
});

test('a transfer shows its progress and can be cancelled', async () => {
  const rewrite = async (url, relay) =>
    url.replace(
      relay.httpAddress,
      (await middlebox(relay.httpAddress, (piece, { offset }) => (offset > 3 * MiB ? undefined : piece)))
        .address,
    );
  const { page, client } = await paired({ rewrite });
  await client.copy(noise(20 * MiB), { name: 'large.bin' });
  await press(card(page, 'large.bin'), 'Download');
  await shows(page, '#transfers', /Receiving large.bin.*receiving: [\d.]+ \w+ of 20 MiB/is);
  await press(page, 'Cancel');
  await page.locator('#transfers').waitFor({ state: 'hidden' });
  expect(await page.locator('#problem').isVisible()).toBe(false);
});

test('over plain HTTP, what the page cannot hold is refused before it is sent', async () => {
  const { page } = await paired({ rewrite: (url) => url.replace('127.0.0.1', 'relay.test') });
  const huge = `${temporaryFolder()}/huge.iso`;
  fs.writeFileSync(huge, '');
  fs.truncateSync(huge, 600 * MiB);
  await page.locator('#files').setInputFiles(huge);
  await shows(page, '#problem', /plain HTTP, a page can hold up to 512 MiB/);
});

test('it says when the relay is gone, and reconnects and catches up by itself', async () => {
  const config = { httpListen: `127.0.0.1:${await freePort()}`, dataDir: temporaryFolder() };
  const { relay, page } = await paired({ relay: config });
  await relay.stop();
  await shows(page, '#connection', /Reconnecting/);
  await (await testRelay(config)).client().copy('while away');
  await card(page, 'while away').waitFor();
  await shows(page, '#connection', /^Connected/);
});

test('a scanned code only fills the form in, and the inviter hears nothing until the user agrees', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const inviter = await invitation(relay);
  const page = await visit(`http://${relay.httpAddress}/style.css`);
  let sockets = 0;
  page.on('websocket', () => sockets++);
  await page.addInitScript(() => {
    Object.defineProperties(navigator, { standalone: { value: false }, maxTouchPoints: { value: 5 } });
    navigator.storage.persist = async () => (globalThis.hasAskedToPersist = true);
  });
  await page.goto(inviter.page);
  await page.locator('#scanned').waitFor();
  await shows(page, '#join', /Join only if your own pk invite shows this code.*Install it first/s);
  expect(await page.getByLabel('Code').inputValue()).toBe(inviter.code);
  await expectAccessible(page);
  expect([sockets, await stored(page)]).toEqual([0, [0, 0]]);
  await page.getByLabel('name').fill('scanner');
  await press(page, 'Join');
  expect(await ok(inviter.done)).toContain('scanner');
  await shows(page, '#group', /^Group [\da-f-]{24}/);
  expect([await stored(page), await page.evaluate(() => globalThis.hasAskedToPersist)]).toEqual([
    [0, 1],
    true,
  ]);
});

test('a file is not replaced unsaid, and both can be kept', async () => {
  const { page, client } = await paired();
  const pick = (name) =>
    page.locator('#photos').setInputFiles({ name, mimeType: 'image/png', buffer: Buffer.from(png(4, 4)) });
  const names = async () => (await client.history()).map(({ name }) => name);
  await pick('1.png');
  for (const [name, answer, left] of [
    ['2.png', 'Cancel', ['1.png']],
    ['3.png', 'Replace it', ['3.png']],
    ['4.png', 'Keep both', ['4.png', '3.png']],
  ]) {
    await pick(name);
    await shows(page, 'dialog', /would delete [13]\.png/);
    await press(page.getByRole('dialog'), answer);
    await page.locator('dialog').waitFor({ state: 'detached' });
    await expect.poll(names).toEqual(left);
  }
  await pick('5.png');
  await expect.poll(names).toEqual(['5.png', '4.png', '3.png']);
});

test.each([
  ['127.0.0.1', 'Paste'],
  ['relay.test', 'Send'],
])('on a phone at %s the newest clip is in the top third, and the main button is %s', async (host, main) => {
  const browser = { viewport: { width: 375, height: 667 }, hasTouch: true, isMobile: true };
  const { page, client } = await paired({ browser, rewrite: (url) => url.replace('127.0.0.1', host) });
  await client.copy('the newest');
  const { y, height } = await page.getByText('the newest').boundingBox();
  expect(y + height).toBeLessThan(667 / 3);
  expect(await page.locator('#composer .primary:visible').allInnerTexts()).toEqual([main]);
  expect(await page.getByRole('button', { name: 'Photo' }).isVisible()).toBe(true);
  expect(await page.locator('#text').getAttribute('placeholder')).not.toMatch(/drop/);
});

test('Paste sends the clipboard, compressed if that is set, and a folder goes up whole', async () => {
  const { page, client } = await paired();
  await page.evaluate(() => navigator.clipboard.writeText('copied '.repeat(100)));
  await page.getByText('Options: lasts 7 days, keeps 1 clip').click();
  await page.getByLabel('Compress').check();
  await press(page, 'Paste');
  await card(page, 'copied').waitFor();
  expect([text(await client.paste()), (await client.history())[0].compressedSize < 100]).toEqual([
    'copied '.repeat(100),
    true,
  ]);

  const folder = `${temporaryFolder()}/album`;
  fs.mkdirSync(`${folder}/deep`, { recursive: true });
  fs.writeFileSync(`${folder}/deep/a.txt`, 'a');
  await page.locator('#folder').setInputFiles(folder);
  await press(card(page, 'album'), 'List files');
  await shows(page, '.listing', /^album\/deep\/a.txt \(1 B\)/);
});

test('a limited device is shown only what it may do', async () => {
  const { desk } = await groupOn(await testRelay({ httpListen: '127.0.0.1:0', dataDir: temporaryFolder() }));
  await desk.client().rotate();
  await desk.client().copy('to read');
  const pages = {};
  for (const allow of ['read', 'write']) {
    const inviter = desk.start(['invite', '-json', '-allow', allow]);
    await inviter.until('stdout', /\n/);
    pages[allow] = await scanned(JSON.parse(inviter.read('stdout')).page);
  }
  await expect
    .poll(() => card(pages.read, 'to read').getByRole('button').allInnerTexts())
    .toEqual(['Copy', 'Download']);
  await shows(pages.write, '#state', /may only send/);
  await sendText(pages.write, 'written');
  expect(await desk.paste()).toBe('written');
});

test('hostile content stays inert', async () => {
  const { relay, page } = await paired();
  const html = '<img src=x onerror=alert(1)><script>alert(2)</script>';
  const svg =
    '<svg xmlns="http://www.w3.org/2000/svg" onload="alert(3)"><image href="http://127.0.0.1:1/"/></svg>';
  const client = relay.client({ deviceName: html, keep: 10 });
  await client.copy(svg, { name: 'a.svg', type: 'image/svg+xml' });
  await client.copy(svg, { type: 'image/png' });
  await client.copy(html, { name: `${html}.html`, type: 'text/html' });
  await client.copy('javascript:alert(4)');
  await client.copy('https://example.org/');
  await expect
    .poll(() => page.locator('#clips pre').allInnerTexts())
    .toEqual(['https://example.org/', 'javascript:alert(4)', html, svg, svg]);
  await page.getByRole('link', { name: 'Open' }).waitFor();
  expect(
    await page
      .locator('#clips')
      .locator('img, svg, script, iframe, a')
      .evaluateAll((all) => all.map((each) => each.href)),
  ).toEqual(['https://example.org/']);
  expect(await downloaded(page, card(page, 'a.svg'))).toEqual(['a.svg', digest(svg)]);
});

test('over plain HTTP it says what is unsafe, and still works', async () => {
  const { page, client } = await paired({ rewrite: (url) => url.replace('127.0.0.1', 'relay.test') });
  await shows(page, '#insecure', /plain HTTP.*take your keys/s);
  await sendText(page, 'still works');
  expect(text(await client.paste())).toBe('still works');
  await press(card(page, 'still works'), 'Copy');
  await shows(page, '#toast', /Copied/);
  await page.getByLabel('Text to send').press('Control+v');
  expect(await page.getByLabel('Text to send').inputValue()).toBe('still works');
});

test.each([
  [375, 'light'],
  [375, 'dark'],
  [1280, 'light'],
  [1280, 'dark'],
])('at %i px in %s, axe finds nothing and nothing overflows', async (width, colorScheme) => {
  const { page, client } = await paired({ browser: { viewport: { width, height: 800 }, colorScheme } });
  await expectAccessible(page);
  for (const content of ['x'.repeat(300), '{"a": 1}', png(600, 20), 'https://example.org/'])
    await client.copy(content, { ttl: 60 });
  await client.copy('secret', { once: true, name: 'n'.repeat(200) });
  await Promise.all([page.locator('#clips img').waitFor(), card(page, 'read once').waitFor()]);
  await expectAccessible(page);
  await forget(page);
  await page.getByRole('button', { name: 'Join', exact: true }).waitFor();
  await expectAccessible(page);
});

describe('pk ui', () => {
  async function ui(options?) {
    const relay = await testRelay(options);
    const served = relay.machine().start(['ui', '-json']);
    await served.until('stdout', /\n/);
    return { relay, served, url: JSON.parse(served.read('stdout')).url };
  }

  test('serves the page already keyed, once, and bridges to the relay', async () => {
    const { relay, served, url } = await ui();
    const page = await visit(url);
    await shows(page, '#connection', /^Connected/);
    await sendText(page, 'through the bridge');
    expect(text(await relay.client().paste())).toBe('through the bridge');
    expect(
      await page.evaluate(async () => [
        Object.values({ ...sessionStorage, ...localStorage }),
        await navigator.serviceWorker.getRegistrations(),
      ]),
    ).toEqual([['pk ui'], []]);
    await page.reload();
    await shows(page, '#join-error', /keeps no keys over a reload/);
    await shows(await visit(url), '#join-error', /link has been used/);
    expect((await served.kill('SIGTERM')).code).toBe(0);
  });

  test('gives plain copy and paste against a piknik relay', async () => {
    const { relay, url } = await ui(unmarked);
    const page = await visit(url);
    await shows(page, '#connection', /piknik/);
    await sendText(page, 'plain');
    expect(text(await relay.client().paste())).toBe('plain');
    await relay.client().copy('and back');
    await press(page, 'Get the clip');
    await card(page, 'and back').waitFor();
  });

  test('refuses another Host, another Origin, a wrong token and a public address', async () => {
    const { relay, url } = await ui();
    const { host, origin, hash } = new URL(url);
    const good = { host, origin, 'x-pk-token': hash.slice('#token='.length) };
    const ask = (changes) =>
      new Promise((resolve) => {
        const options = {
          host: '127.0.0.1',
          port: portOf(host),
          method: 'POST',
          path: '/keys',
          headers: { ...good, ...changes },
        };
        http
          .request(options, async (response) =>
            resolve({ status: response.statusCode, body: text(Buffer.concat(await response.toArray())) }),
          )
          .end();
      });
    for (const changes of [
      { host: 'evil.test', origin: 'http://evil.test' },
      { origin: 'http://evil.test' },
      { 'x-pk-token': '0'.repeat(32) },
    ]) {
      expect((await ask(changes)).status).toBe(403);
    }
    const { bridge } = JSON.parse((await ask({})).body);
    for (const [query, from] of [
      [bridge, 'http://evil.test'],
      ['guess', origin],
    ]) {
      const socket = new WebSocket(`ws://${host}/?${query}`, { origin: from });
      expect(
        (await failureOf(new Promise((resolve, reject) => socket.on('open', resolve).on('error', reject))))
          .message,
      ).toContain('403');
    }
    await fails(relay.machine().run(['ui', '-listen', '0.0.0.0:0']), /only on loopback/);
  });
});
