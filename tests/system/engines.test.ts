// The page in each engine, over HTTPS and over plain HTTP.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ENGINES } from '../support/browsers.js';
import { text } from '../support/bytes.js';
import { joinedPage, relayWithPage } from '../support/joined-page.js';
import { temporaryFolder } from '../support/sandbox.js';

describe.each(ENGINES)('%s', (engine) => {
  test.each(['http', 'https'])('joins, sends and receives over %s', async (scheme) => {
    const { relay, url } = await relayWithPage(scheme);
    const page = await joinedPage(engine, relay, url, { colorScheme: 'dark' });
    expect(
      await page.evaluate(() => [isSecureContext, matchMedia('(prefers-color-scheme: dark)').matches]),
    ).toEqual([scheme === 'https', true]);

    await page.type('#text', 'from the page');
    await page.press('Send');
    await page.shows('#clips', /from the page/);
    expect(text(await relay.client().paste())).toBe('from the page');

    // Open appears once the page holds the whole text.
    await relay.client().copy('https://example.org/');
    await page.shows('#clips', /Open/);
    await page.press('Copy');
    await page.shows('#toast, #problem, dialog', /Copied/);
    await page.open(url);
    await page.shows('#clips', /example.org/);
    expect(await page.evaluate(() => sessionStorage.getItem('pk/1 /').startsWith('sealed/2 '))).toBe(
      scheme === 'https',
    );

    const file = `${temporaryFolder()}/note.txt`;
    fs.writeFileSync(file, 'a file');
    await page.upload('#files', [file]);
    await page.shows('#clips', /note.txt/);
    await page.press('Download');
    expect(fs.readFileSync(await page.downloaded('note.txt', 6), 'utf8')).toBe('a file');
    await page.expectAccessible();
  });
});
