// A phone's life on the page, in each engine, over HTTPS and over plain HTTP.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { receive } from '../../src/index.js';
import { ENGINES, launch } from '../support/browsers.js';
import { text } from '../support/bytes.js';
import { relayWithPage } from '../support/joined-page.js';
import { at } from '../support/links.js';
import { png } from '../support/png.js';
import { tarOf } from '../support/tars.js';
import { ok } from '../support/sandbox.js';

describe.each(ENGINES)('%s', (engine) => {
  test.each(['http', 'https'])('is a full device over %s', async (scheme) => {
    const { relay, url } = await relayWithPage(scheme);
    const [desk, client] = [relay.machine({ DeviceName: 'desk' }), relay.client()];
    const inviter = desk.start(['invite', '-json']);
    const page = await launch(engine, {
      colorScheme: scheme === 'http' ? 'dark' : 'light',
      width: 375,
      height: 667,
    });
    await inviter.until('stdout', /\n/);
    await page.open(`${url}#${JSON.parse(inviter.read('stdout')).code}`);
    await page.press('Join');
    await page.shows('#connection', /^Connected/);
    expect(
      await page.evaluate(() => [isSecureContext, localStorage.getItem('pk/1 /').startsWith('sealed/2 ')]),
    ).toEqual(Array(2).fill(scheme === 'https'));

    await page.type('#text', 'from the page');
    await page.press('Send');
    await page.shows('#clips', /from the page/);
    expect(text(await client.paste())).toBe('from the page');

    for (const [content, shown, options] of [
      [png(600, 900), 'img', { name: `${'long '.repeat(30)}.png` }],
      ['line\n'.repeat(100), 'pre', { compress: true }],
    ]) {
      await client.copy(content, options);
      await expect
        .poll(() => page.evaluate((shown) => document.querySelector(`#clips ${shown}`)?.offsetHeight, shown))
        .toBeGreaterThan(50);
      const lowest = await page.evaluate(() =>
        ['#send', '#clips button'].map((each) => document.querySelector(each).getBoundingClientRect().bottom),
      );
      expect(Math.max(...lowest)).toBeLessThan(667);
    }

    // Open appears once the page holds the whole text.
    await client.copy('https://example.org/');
    await page.shows('#clips', /Open/);
    await page.press('Copy');
    await page.shows('#toast, #problem, dialog', /Copied/);
    expect(
      await page.evaluate(
        () =>
          document.querySelector('#messages').offsetTop + 1 >=
          document.querySelector('main').getBoundingClientRect().bottom,
      ),
    ).toBe(true);
    await page.open(url);
    await page.shows('#group', /^Group [\da-f-]{24}, invited by desk$/);
    await page.press('Link');
    await page.press('Make the link');
    await page.shows('dialog', /The link is ready/);
    expect(
      text(
        await receive(
          at(relay.address, await page.evaluate(() => document.querySelector('.address').textContent)),
        ),
      ),
    ).toBe('https://example.org/');
    await page.press('Cancel');

    const names = ['a.txt', 'b.txt', 'c.txt'];
    for (const name of names) fs.writeFileSync(desk.path(name), name);
    await page.upload(
      '#files',
      names.map((name) => desk.path(name)),
    );
    await page.press('List files');
    await page.press('Save');
    expect(fs.readFileSync(await page.downloaded('a.txt', 5), 'utf8')).toBe('a.txt');
    await page.press('Save as zip');
    expect(
      execFileSync('unzip', ['-p', await page.downloaded('a.txt, b.txt, c.txt.zip', 358)], {
        encoding: 'utf8',
      }),
    ).toBe(names.join(''));
    expect(await ok(desk.sh('pk paste -o in/ && cat in/*'))).toBe(names.join(''));
    await page.click('#devices-panel summary');
    await page.shows('#devices', /desk.*this device/s);
    await page.expectAccessible();

    await client.clear();
    await page.shows('#state', /No clips here/);
    await page.press('Forget this device');
    await page.press('Forget it');
    await page.shows('#join', /Join your clipboard/);
  });
});

test.each(ENGINES)("a link's page in %s shows a note, a picture, a folder and a text", async (engine) => {
  const { relay, url } = await relayWithPage('https');
  const client = relay.client();
  const page = await launch(engine, { width: 375, height: 667 });
  const open = async (making) => page.open((await making).link.replace(/^.*\//, url));
  const fetches = async () => (await client.links())[0].fetches;
  const picture = () => page.evaluate(() => document.querySelector('#picture')?.naturalWidth);

  const note = '<b>From Sam</b>\nthe photo';
  await open(client.send(png(60, 40), { name: 'a.png', note }));
  await page.shows(
    '#clip',
    /^An encrypted picture for you.*The sender writes:\s*<b>From Sam<\/b>\nthe photo/s,
  );
  await expect.poll(picture).toBe(60);
  await page.expectAccessible();
  await page.press('Download');
  await page.downloaded('a.png', png(60, 40).length);
  expect(await fetches()).toBe(1);

  await open(client.send(png(60, 40), { name: 'b.png', once: true }));
  await page.shows('#once', /only once/);
  expect(await fetches()).toBe(0);
  await page.press('Download');
  await expect.poll(picture).toBe(60);
  await page.press('I have saved it');

  for (const [filler, name] of [
    ['x', 'small'],
    ['x'.repeat(9 << 20), 'large'],
  ]) {
    const tar = tarOf([
      [`d/${name}`, 'wanted'],
      ['d/filler', filler],
    ]);
    await open(client.send(tar, { name: `${name}.tar`, file: { archive: true } }));
    if (name === 'large') await page.press('List the files');
    await page.shows('.listing', /\(6 B\).*d\/filler/s);
    await page.press('Save');
    expect(fs.readFileSync(await page.downloaded(name, 6), 'utf8')).toBe('wanted');
  }
  await page.expectAccessible();

  await open(client.send('a secret', { password: 'right', note: 'behind the password' }));
  await page.type('#password', 'right');
  await page.press('Unlock');
  await page.press('Show the text');
  await page.shows('#clip', /behind the password.*a secret/s);

  await open(client.request({ note: 'your passport, please' }));
  await page.shows('#request', /your passport, please/);
  expect(await page.textOf('#request')).not.toMatch(/Drop/);
  await page.click('#trust summary');
  await page.expectAccessible();
});
