// The page as an app: its stored keys, its worker, sharing, saving, and staying connected.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { press, shows, visit } from '../support/browser.js';
import { text } from '../support/bytes.js';
import { relayWithPage } from '../support/joined-page.js';
import { freePort, ROOT } from '../support/sandbox.js';

const fixture = (name) => fs.readFileSync(`${ROOT}/tests/fixtures/${name}`, 'utf8').trim();
const connected = (page) => shows(page, '#connection', /^Connected/);
const stored = (page) => page.evaluate(() => localStorage.getItem('pk/1 /'));
const installed = (page) => page.locator('link[rel=manifest]').waitFor({ state: 'attached' });

/** A browser that holds what version 0.1.0 remembered, and has not opened the page since. */
async function returning(config = {}, path = '') {
  const { relay, url } = await relayWithPage('http', config);
  const page = await visit(`${url}style.css`);
  await page.evaluate((entry) => localStorage.setItem(...entry), [`pk/1 /${path}`, fixture('page-v1.json')]);
  return { relay, page, url: url + path };
}

async function opened(config?, path?) {
  const all = await returning(config, path);
  await all.page.goto(all.url);
  await connected(all.page);
  return all;
}

describe('remembered keys', () => {
  test.each([
    ['the database', () => (IDBObjectStore.prototype.put = () => structuredClone(Symbol()))],
    ['the storage', () => (Storage.prototype.setItem = () => structuredClone(Symbol()))],
  ])('outlast a failed write to %s, and are sealed at the next visit', async (_, fault) => {
    const { page, url } = await returning();
    const failing = await page.context().newPage();
    await failing.addInitScript(fault);
    await failing.goto(url);
    await connected(failing);
    expect(await stored(page)).toBe(fixture('page-v1.json'));

    for (let visits = 0; visits < 2; visits++) {
      await page.goto(url);
      await connected(page);
    }
    expect(await stored(page)).toMatch(/^sealed\/2 [\da-f]+$/);
    const exported = await page.evaluate(async () => {
      const result = (request) =>
        new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
      const database = await result(indexedDB.open('pk'));
      const { key } = await result(database.transaction('keys').objectStore('keys').get('sealing'));
      return crypto.subtle.exportKey('raw', key).catch(({ message }) => message);
    });
    expect(exported).toMatch(/not extractable/);
  });

  test('of format 2 open under their key, and without it are kept and reported', async () => {
    const { page, url } = await returning();
    const frozen = JSON.parse(fixture('page-v2.json'));
    await page.evaluate((sealed) => localStorage.setItem('pk/1 /', sealed), frozen.stored);
    await page.goto(url);
    await shows(page, '#join-error', /cannot open the keys/);
    await page.evaluate(async (frozen) => {
      const [raw, iv, wrapped] = [frozen.key, frozen.iv, frozen.wrapped].map((hex) =>
        Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16)),
      );
      const key = await crypto.subtle.importKey('raw', raw, 'AES-GCM', false, ['decrypt']);
      const request = indexedDB.open('pk');
      await new Promise((resolve) => (request.onsuccess = resolve));
      const transaction = request.result.transaction('keys', 'readwrite');
      transaction.objectStore('keys').put({ key, iv, wrapped: wrapped.buffer }, 'sealing');
      await new Promise((resolve) => (transaction.oncomplete = resolve));
    }, frozen);
    await page.reload();
    await connected(page);
  });
});

test('under a sub-path it can be installed, keeps only its own files, and opens offline', async () => {
  const config = { httpListen: `127.0.0.1:${await freePort()}` };
  const { relay, page, url } = await opened(config, 'pk/');
  await installed(page);
  const tools = await page.context().newCDPSession(page);
  const { errors, data } = await tools.send('Page.getAppManifest');
  expect([errors, JSON.parse(data).share_target.action]).toEqual([[], 'share']);
  expect(await (await fetch(`${url}manifest.json`)).json()).not.toHaveProperty('share_target');

  await relay.client().copy('a secret');
  await shows(page, '#clips', /a secret/);
  await page.goto(url + 'a'.repeat(26));
  await relay.stop();
  await page.goto(url);
  await shows(page, '#state', /cannot be reached/);
  const kept = await page.evaluate(async () => {
    const cache = await caches.open((await caches.keys())[0]);
    const urls = (await cache.keys()).map((request) => request.url);
    await cache.put('main.js', new Response('an older release'));
    return urls;
  });
  expect(kept.sort()).toEqual(['', 'icon.svg', 'main.js', 'style.css'].map((name) => url + name));

  await relayWithPage('http', config);
  await page.reload();
  await connected(page);
  await expect
    .poll(() => page.evaluate(async () => (await caches.match('main.js')).text()))
    .not.toBe('an older release');
});

test('a proxy’s redirect is followed but never kept, and a worker that fails to install holds nothing up', async () => {
  const { url } = await relayWithPage('http');
  let isMoved = true;
  const proxy = http.createServer((request, response) => {
    if (isMoved && request.url === '/icon.svg')
      return response.writeHead(302, { location: '/icon-192.png' }).end();
    http.get(new URL(request.url, url), (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, 'cache-control': 'no-store' })),
    );
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close().closeAllConnections());
  const front = `http://127.0.0.1:${proxy.address().port}/`;
  const page = await visit(`${front}style.css`);
  const kept = () => page.evaluate(async () => (await caches.match('icon.svg'))?.redirected);
  await page.evaluate((keys) => localStorage.setItem('pk/1 /', keys), fixture('page-v1.json'));
  await page.goto(front);
  await installed(page);
  expect(await kept()).toBeUndefined();

  isMoved = false;
  await page.reload();
  await installed(page);
  expect(await kept()).toBe(false);
  isMoved = true;
  const loaded = await page.evaluate(() => {
    const image = Object.assign(new Image(), { src: 'icon.svg' });
    return image.decode().then(() => image.naturalWidth);
  });
  expect(loaded).toBe(192);
});

test('what is shared is sent only once the user confirms', async () => {
  const { relay, page, url } = await opened();
  await installed(page);
  async function share(field, fill, tag = 'input') {
    await page.goto('about:blank');
    await page.setContent(
      `<form method=post enctype=multipart/form-data action=${url}share><${tag} ${field}></${tag}><button>Go</button></form>`,
    );
    await fill(page.locator(tag));
    await press(page, 'Go');
    await connected(page);
  }
  const dialog = page.getByRole('dialog');
  await share('name=text', (input) => input.fill('<b>unwanted</b>'));
  await shows(page, 'dialog', /<b>unwanted/);
  await press(dialog, 'Cancel');
  expect((await relay.status()).clips).toBe(0);

  await share('name=url', (input) => input.fill('https://example.org/'));
  await press(dialog, 'Send');
  await shows(page, '#clips', /example.org/);
  await share('name=text', (input) => input.fill('two\nlines'), 'textarea');
  await press(dialog, 'Send');
  await shows(page, '#clips', /lines/);
  expect(text(await relay.client().paste())).toBe('two\nlines');
  const file = { name: 'a.txt', mimeType: 'text/plain', buffer: Buffer.from('a file') };
  await share('name=files type=file', (input) => input.setInputFiles(file));
  await shows(page, 'dialog', /a.txt \(6 B\)/);
  await press(dialog, 'Send');
  await shows(page, '#clips', /a.txt/);
  expect(text(await relay.client().paste())).toBe('a file');
});

test('a clip goes to the share sheet', async () => {
  const { relay, page } = await opened();
  await page.evaluate(() =>
    Object.assign(navigator, { canShare: () => true, share: async (data) => (globalThis.shared = data) }),
  );
  await relay.client().copy('pass it on');
  await press(page, 'Share');
  await expect.poll(() => page.evaluate(() => globalThis.shared)).toEqual({ text: 'pass it on' });
});

test('it answers the relay’s pings, so it stays connected while its timers stand still', async () => {
  const { page, url } = await returning({ limits: { heartbeat: { interval: 50, silence: 45_000 } } });
  await page.addInitScript(() => (globalThis.setInterval = () => 0));
  let frames = 0;
  page.on('websocket', (socket) => socket.on('framesent', () => frames++));
  await page.goto(url);
  await expect.poll(() => frames).toBeGreaterThan(40);
});

test('after a failure it opens no WebSocket until the relay answers', async () => {
  const { relay, page } = await opened();
  const counts = { sockets: 0, probes: 0 };
  page.on('websocket', () => counts.sockets++);
  page.on('request', (request) => request.method() === 'HEAD' && counts.probes++);
  await relay.stop();
  await expect.poll(() => counts.probes).toBeGreaterThan(2);
  const { sockets, probes } = counts;
  await expect.poll(() => counts.probes).toBeGreaterThan(probes + 1);
  expect(counts.sockets).toBe(sockets);
});
