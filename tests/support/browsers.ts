// One way to test a page in each engine.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import axe from 'axe-core';
import { expect, onTestFinished } from 'vitest';
import { drive, HOST } from './drivers.js';
import { freePort, temporaryFolder } from './sandbox.js';

export { ENGINES, HOST } from './drivers.js';

/** A browser with an empty profile, until the test ends. WebKit's window is 447 px wide at least. */
export async function launch(engine, { downloads = temporaryFolder(), ...options } = {}) {
  const own = { home: temporaryFolder(), downloads, driverPort: await freePort(), onEnd: onTestFinished };
  const driver = await drive(engine, { ...own, ...options });

  /** The arguments and the result must be JSON. */
  const evaluate = (action, ...values) => driver.run(`(${action})(...${JSON.stringify(values)})`);
  const textOf = (selector) =>
    evaluate(
      (selector) =>
        [...document.querySelectorAll(selector)]
          .filter((each) => each.checkVisibility())
          .map((each) => each.innerText)
          .join('\n'),
      selector,
    );
  /** Waits for the first visible match, with exactly this text if one is given, and returns a selector for it alone. */
  async function target(selector, text?) {
    const mark = (selector, text) => {
      document.querySelector('[data-target]')?.removeAttribute('data-target');
      const found = [...document.querySelectorAll(selector)].find(
        (each) => each.checkVisibility() && (!text || each.innerText.trim() === text),
      );
      found?.setAttribute('data-target', '');
      // A driver would otherwise click on whatever sticks to the screen's edge above it.
      found?.scrollIntoView({ block: 'center' });
      return found !== undefined;
    };
    await expect.poll(() => evaluate(mark, selector, text), { message: text ?? selector }).toBe(true);
    return '[data-target]';
  }

  /** The page may replace an element between its finding and the click. */
  async function click(selector, text?, tries = 3) {
    await driver.click(await target(selector, text)).catch((error) => {
      if (tries === 1 || !/detached|stale element|no such element|of null/.test(error.message)) throw error;
      return click(selector, text, tries - 1);
    });
  }

  return {
    evaluate,
    textOf,
    downloads,
    /** Puppeteer's page, except in WebKit. */
    tab: driver.page,
    /** A loopback address becomes `relay.test`, so that plain HTTP is no secure context. */
    open: (url) => driver.open(url.replace('127.0.0.1', HOST)),
    shows: (selector, pattern) => expect.poll(() => textOf(selector)).toMatch(pattern),
    click: (selector) => click(selector),
    press: (label, scope = 'body') => click(`${scope} button`, label),
    type: async (selector, text) => driver.type(await target(selector), text),
    upload: driver.upload,
    screenshot: async (file) => fs.writeFileSync(file, await driver.picture()),
    /** Waits until the download has that name and size, and returns its path. */
    async downloaded(name, size) {
      await expect.poll(() => fs.statSync(`${downloads}/${name}`).size).toBe(size);
      return `${downloads}/${name}`;
    },
    /** Waits until no process has a download open. */
    settled: () =>
      expect
        .poll(
          () =>
            spawnSync('find', ['/proc', '-maxdepth', '3', '-path', '*/fd/*', '-lname', `${downloads}/*`])
              .stdout.length,
        )
        .toBe(0),
    async expectAccessible() {
      await driver.run(`(() => { ${axe.source}\n })()`);
      const found = await evaluate(async () =>
        (await globalThis.axe.run()).violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      );
      expect(found).toEqual([]);
    },
  };
}
