// Content that a page cannot hold, in each engine, and each way in which its download can fail.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ENGINES, launch } from '../support/browsers.js';
import { MiB, noise } from '../support/bytes.js';
import { joinedPage, relayWithPage } from '../support/joined-page.js';
import { middlebox } from '../support/relay.js';
import { ok, temporaryFolder } from '../support/sandbox.js';

const SLOW = { timeout: 600_000 };
const expectSame = (one, other) => expect(execFileSync('cmp', [one, other]).length).toBe(0);

/** Mostly a hole, with noise at both ends. */
function largeFile(file, size) {
  fs.writeFileSync(file, noise(2 * MiB));
  fs.truncateSync(file, size - MiB - 1);
  fs.appendFileSync(file, noise(MiB + 1));
  return file;
}

async function setUp(size, scheme = 'https') {
  const { relay, url } = await relayWithPage(scheme, { dataDir: temporaryFolder() });
  const owner = relay.machine();
  const file = largeFile(owner.path('large é.bin'), size);
  const linkBy = async (...args) => (await ok(owner.run(args))).trim().replace(/^.*\//, url);
  return {
    relay,
    url,
    owner,
    file,
    linkBy,
    states: async () => (await relay.client().links({ all: true })).map(({ state }) => state),
  };
}

const reaches = (page, selector, pattern) =>
  expect.poll(() => page.textOf(`${selector}, .error`), { timeout: 500_000, interval: 250 }).toMatch(pattern);

describe.each(ENGINES)('%s', (engine) => {
  test(
    '520 MiB come from a once-link, which is spent only when they are saved, and go to a request',
    SLOW,
    async () => {
      const { owner, file, linkBy, states } = await setUp(520 * MiB);
      const page = await launch(engine);
      await page.open(await linkBy('send', '-once', file));
      await page.press('Download');
      await reaches(page, 'dialog', /./);
      await page.shows('dialog, .error', /Is it saved/);
      expectSame(await page.downloaded('large é.bin', 520 * MiB), file);
      expect(await states()).toEqual(['open']);
      await page.press('It is saved');
      await page.shows('#once', /used up/);
      expect(await states()).toEqual(['spent']);

      const request = await linkBy('request');
      await page.open(request);
      await page.shows('#room', /Room/);
      await page.upload('#files', [file]);
      await reaches(page, '#sent .arrived', /./);
      await ok(owner.run(['receive', '-o', 'back', request]));
      expectSame(owner.path('back'), file);
    },
  );

  test('the main page sends and saves more than it holds, on the default channel', SLOW, async () => {
    const size = (engine === 'chromium' ? 520 : 40) * MiB;
    const { relay, url, owner, file } = await setUp(size);
    const page = await joinedPage(engine, relay, url);
    await page.upload('#files', [file]);
    await reaches(page, '#clips', /./);
    await page.press('Download');
    await reaches(page, '#toast', /downloads/);
    expectSame(await page.downloaded('large é.bin', size), file);
    await ok(owner.run(['paste', '-o', 'back']));
    expectSame(owner.path('back'), file);
    const spools = async () =>
      navigator.storage?.getDirectory ? Array.fromAsync((await navigator.storage.getDirectory()).keys()) : [];
    expect(await page.evaluate(spools)).toEqual([]);
  });

  /** A download that stands still after 20 MiB, with its start on the disk. */
  async function stalled(path = 'large é.bin') {
    const all = await setUp(40 * MiB);
    const cuts = new Set();
    let isStalling = true;
    const box = await middlebox(all.relay.httpAddress, (piece, { offset, cut }) => {
      if (!isStalling || offset < 20 * MiB) return piece;
      cuts.add(cut);
      return undefined;
    });
    async function cut() {
      isStalling = false;
      for (const each of cuts) each();
    }
    if (path === 'd') {
      fs.mkdirSync(all.owner.path('d'));
      fs.renameSync(all.file, all.owner.path('d', 'f'));
    }
    const link = await all.linkBy('send', '-once', '-compress=false', path);
    const page = await launch(engine);
    await page.open(link.replace(all.relay.httpAddress, box.address));
    await page.click('#actions button');
    const sizes = () =>
      fs.readdirSync(page.downloads).map((name) => fs.statSync(`${page.downloads}/${name}`).size);
    // In WebKit the page holds this much itself.
    if (engine !== 'webkit') await expect.poll(() => Math.max(...sizes())).toBeGreaterThan(10 * MiB);
    await expect.poll(() => cuts.size).toBe(1);
    return { ...all, page, link, cut };
  }

  /** A browser deletes what it had of a failed download, or keeps it under a name that marks it as a part. */
  const expectNoFile = ({ downloads }) =>
    expect
      .poll(() =>
        fs
          .readdirSync(downloads)
          .filter(
            (name) =>
              !/\.(part|crdownload|wkdownload)$/.test(name) && fs.statSync(`${downloads}/${name}`).size > 0,
          ),
      )
      .toEqual([]);

  test.each(['large é.bin', 'd'])(
    'a link that is deleted halfway leaves no shorter file of %s',
    async (path) => {
      const { relay, page, link, cut } = await stalled(path);
      await relay.client().deleteLink(link);
      await cut();
      await cut();
      await page.shows('#ended', /was deleted/);
      await page.settled();
      await expectNoFile(page);
    },
  );

  test('a cut resumes', async () => {
    const { page, file, cut } = await stalled();
    await cut();
    await page.press(engine === 'webkit' ? 'I have saved it' : 'It is saved');
    expectSame(await page.downloaded('large é.bin', 40 * MiB), file);
  });

  test.runIf(engine !== 'webkit')(
    'a closed tab leaves no shorter file, and its once-link unspent',
    async () => {
      const { page, states } = await stalled('d');
      await page.tab.close();
      await page.settled();
      await expectNoFile(page);
      expect(await states()).toEqual(['open']);
    },
  );

  test.runIf(engine === 'chromium')(
    'a killed worker fails the download, and the next try works',
    async () => {
      const { page, file, cut } = await stalled();
      const tools = await page.tab.createCDPSession();
      await tools.send('ServiceWorker.enable');
      await tools.send('ServiceWorker.stopAllWorkers');
      await page.shows('#refusal', /download failed.*stopped the worker.*not used up/);
      await page.settled();
      await expectNoFile(page);
      await cut();
      await page.press('Download');
      await page.press('It is saved');
      expectSame(await page.downloaded('large é.bin', 40 * MiB), file);
    },
  );

  test('a full disk fails the download, and leaves a once-link unspent', async () => {
    const { file, linkBy, states } = await setUp((engine === 'webkit' ? 520 : 100) * MiB);
    const downloads = temporaryFolder();
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'none', downloads]);
    onTestFinished(() => void execFileSync('umount', ['-l', downloads]));
    const page = await launch(engine, { downloads });
    await page.open(await linkBy('send', '-once', file));
    await page.press('Download');
    await page.shows('#refusal, dialog', /download failed.*disk/);
    await (engine === 'webkit' ? page.shows('#problem', /only a part: delete it/) : expectNoFile(page));
    expect(await states()).toEqual(['open']);
  });

  test.runIf(engine !== 'webkit')('a private window saves it too', async () => {
    const { file, linkBy } = await setUp(40 * MiB);
    const page = await launch(engine, { isPrivate: true });
    await page.open(await linkBy('send', file));
    await page.press('Download');
    await page.shows('#outcome', /arrived whole/);
    expectSame(await page.downloaded('large é.bin', 40 * MiB), file);
  });
});
