// Debian's Chromium, for the test file that imports this.
import { execFileSync } from 'node:child_process';
import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';

let browser;
beforeAll(async () => {
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
  // No name resolves but the test's own, so the browser reaches nothing beyond loopback.
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--no-proxy-server',
    '--host-resolver-rules=MAP relay.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  browser = await chromium.launch({ executablePath, args });
});
afterAll(() => browser?.close());

/** A browser of its own. The test fails on a script error, an alert, or a request to anywhere else. */
export async function visit(url, options = {}) {
  const context = await browser.newContext({
    permissions: ['clipboard-read', 'clipboard-write'],
    ...options,
  });
  const page = await context.newPage();
  const surprises = [];
  page.on('pageerror', (error) => surprises.push(error.message));
  page.on('dialog', (dialog) => {
    if (dialog.type() !== 'beforeunload') surprises.push(dialog.message());
    return dialog.dismiss();
  });
  page.on(
    'console',
    (message) => /Content Security|Trusted/.test(message.text()) && surprises.push(message.text()),
  );
  page.on(
    'request',
    (request) => new URL(request.url()).origin === new URL(url).origin || surprises.push(request.url()),
  );
  onTestFinished(async () => {
    await context.close();
    expect(surprises).toEqual([]);
  });
  page.setDefaultTimeout(Number(process.env.POLL_TIMEOUT ?? 60_000));
  await page.goto(url);
  return page;
}

export const press = (scope, name) => scope.getByRole('button', { name, exact: true }).click();
export const shows = (page, selector, pattern) =>
  expect.poll(() => page.locator(selector).innerText()).toMatch(pattern);

export async function expectAccessible(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => globalThis.axe.run());
  expect(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`)).toEqual([]);
  expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth)).toBe(true);
}
