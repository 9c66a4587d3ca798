import { expect, test } from 'vitest';
import { expectAccessible, press, shows, visit } from '../support/browser.js';
import { testRelay } from '../support/relay.js';

test("the page pins a clip, finds it without accents, tells the relay's MaxAge, and deletes it", async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0', maxAge: 3600 });
  const inviter = relay.machine().start(['invite', '-json']);
  await inviter.until('stdout', /\n/);
  const page = await visit(JSON.parse(inviter.read('stdout')).page);
  await press(page, 'Join');
  const laptop = relay.client();
  await laptop.copy('Café <b>Müller</b>');
  await page.getByRole('button', { name: 'Pin', exact: true }).click();
  await shows(page, '#pins', /Pins \(1\).*MaxAge.*Café <b>Müller/s);
  await laptop.copy('later');
  await shows(page, '#clips', /^(?!.*Café).*later/s);
  await expectAccessible(page);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/page.png` });

  await page.locator('#search').fill('tea');
  await expect.poll(() => page.locator('#pins').isVisible()).toBe(false);
  await page.locator('#search').fill('cafe');
  await page.locator('#pins').getByRole('button', { name: 'Delete' }).click();
  await expect.poll(() => laptop.history({ pinned: true })).toEqual([]);
  expect(await laptop.history()).toMatchObject([{ preview: 'later' }]);
});
