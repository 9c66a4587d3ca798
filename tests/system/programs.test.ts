// The agent between real programs on X11: Qt, GTK, Tk, Chromium, a file manager and CopyQ.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { fingerprint } from '../../desktop/agent/echo.js';
import { startAgent } from '../support/agent.js';
import { digest, text } from '../support/bytes.js';
import { clipsOn, desk } from '../support/desktops.js';
import { png } from '../support/png.js';
import { testRelay } from '../support/relay.js';

const WORDS = 'déjà vu ✓\nsecond line';
/** 3 MB, in which characters straddle the pieces of a transfer. */
const LONG = Array.from({ length: 120_000 }, (_, line) => `${line} déjà ✓✓✓ vu\n`).join('');
const IMAGE = png(900, 900);
const pixelsOf = (bytes) => fingerprint({ kind: 'image', bytes });

async function synced(sync?) {
  const relay = await testRelay();
  const user = await desk(relay, 'x11', sync);
  const agent = await startAgent(user);
  /** Waits for the one event that `act` causes. */
  const after = async (event, act) => {
    const before = agent.events(event).length;
    const result = await act();
    await agent.untilCount(event, before + 1);
    return result;
  };
  return {
    relay,
    user,
    agent,
    after,
    arrive: (content, options?) =>
      after('received', () => relay.client().copy(content, { keep: 20, ...options })),
    sentBy: async (act) => (await after('sent', act), relay.client().paste()),
  };
}

test.each(['qt', 'gtk', 'tk'])('%s copies and pastes short and long texts, and images', async (toolkit) => {
  const { user, agent, arrive, sentBy } = await synced();
  for (const content of [WORDS, LONG]) {
    expect(digest(await sentBy(() => user.copyIn(toolkit, content)))).toBe(digest(content));
    await arrive(`${content}!`);
    expect(digest(await user.pasteIn(toolkit))).toBe(digest(`${content}!`));
  }
  // Tk cannot copy an image.
  if (toolkit !== 'tk')
    expect(pixelsOf(await sentBy(() => user.copyIn(toolkit, IMAGE, 'image')))).toBe(pixelsOf(IMAGE));
  await arrive(png(700, 700));
  expect(pixelsOf(await user.pasteIn(toolkit, 'image'))).toBe(pixelsOf(png(700, 700)));
  expect(agent.events('warning')).toEqual([]);
});

test('every copy is sent after a program that exits just after its own', async () => {
  const { relay, user, agent, sentBy } = await synced();
  await (await user.copyIn('tk', 'gone', 'text', 'exit')).kill('SIGUSR1');
  for (const words of ['next', 'last']) await sentBy(() => user.put(words));
  expect([await clipsOn(relay), agent.events('warning')]).toEqual([['next', 'last'], []]);
});

test('a copy that is too large is left in a state to be pasted', async () => {
  const { user, agent, after } = await synced('MaxBytes = 100000');
  await after('skipped', () => user.put(LONG));
  expect([agent.events('skipped')[0].reason, digest(await user.held())]).toEqual(['too-large', digest(LONG)]);
});

test('what arrived outlives the agent, in every form', async () => {
  const { user, agent, arrive } = await synced();
  await arrive(IMAGE, { name: 'shot.png' });
  expect((await agent.kill('SIGTERM')).code).toBe(0);
  expect(pixelsOf(await user.pasteIn('gtk', 'image'))).toBe(pixelsOf(IMAGE));
  expect(text(await user.held('text/uri-list'))).toMatch(/^file:.*shot\.png\r\n$/);
});

test.each(['both', 'receive'])(
  'a file manager pastes a file that arrives, with Direction = %s',
  async (way) => {
    const { user, arrive } = await synced(`Direction = "${way}"`);
    await arrive('%PDF-1', { name: 'a report.pdf' });
    fs.mkdirSync(user.path('inbox'));
    user.startCommand(['pcmanfm', user.path('inbox')], { env: { NO_AT_BRIDGE: '1', GIO_USE_VFS: 'local' } });
    const file = user.path('inbox/a report.pdf');
    // Its window is shown before it takes keys.
    await expect
      .poll(async () => {
        if (fs.existsSync(file)) return fs.readFileSync(file, 'utf8');
        await user.sh(
          'xdotool search --onlyvisible --name inbox windowfocus mousemove --window %1 400 300 click 1 key ctrl+v',
        );
      })
      .toBe('%PDF-1');
  },
);

test('beside CopyQ, each copy makes one clip, and nothing that it puts back is sent', async () => {
  const { relay, user, agent, arrive, sentBy } = await synced();
  const copyq = async (...args) => (await user.startCommand(['copyq', ...args]).done).bytes;
  user.startCommand(['copyq']);
  await expect.poll(async () => text(await copyq('monitoring'))).toMatch(/true/);

  const top = (words) => expect.poll(async () => text(await copyq('read', '0'))).toBe(words);

  const program = await user.copyIn('gtk', 'first');
  await Promise.all([agent.untilCount('sent', 1), top('first')]);
  await program.kill();
  await copyq('select', '0');
  await user.holds('first');

  await arrive(IMAGE);
  await top(text(await user.held()));
  await arrive('second');
  await top('second');
  // CopyQ has kept the image's path, and not the image.
  await copyq('select', '1');
  await expect.poll(async () => text(await user.held())).toMatch(/clip\.png$/);
  await sentBy(() => copyq('copy', 'chosen'));
  expect(await clipsOn(relay)).toEqual(['first', 'image/png', 'second', 'chosen']);
});

test('Chromium copies and pastes texts and images', async () => {
  const { user, agent, arrive, sentBy } = await synced();
  const browser = await user.chromium();
  const page = await browser.newPage();
  // A file is a secure context, as writing an image needs.
  fs.writeFileSync(user.path('page.html'), '<body tabindex=0>');
  await page.goto(`file://${user.path('page.html')}`);
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  const write = (type, content) =>
    page.evaluate(
      ([type, base64]) =>
        navigator.clipboard.write([
          new ClipboardItem({ [type]: new Blob([Uint8Array.fromBase64(base64)], { type }) }),
        ]),
      [type, Buffer.from(content).toString('base64')],
    );
  const read = async (type) =>
    Buffer.from(
      await page.evaluate(async (type) => {
        const [item] = await navigator.clipboard.read();
        return (await (await item.getType(type)).bytes()).toBase64();
      }, type),
      'base64',
    );
  for (const content of [WORDS, LONG]) {
    expect(digest(await sentBy(() => write('text/plain', content)))).toBe(digest(content));
    await arrive(`${content}!`);
    await expect.poll(async () => digest(await read('text/plain'))).toBe(digest(`${content}!`));
  }
  expect(pixelsOf(await sentBy(() => write('image/png', IMAGE)))).toBe(pixelsOf(IMAGE));
  await arrive(png(700, 700));
  await expect.poll(async () => pixelsOf(await read('image/png'))).toBe(pixelsOf(png(700, 700)));
  expect(agent.events('warning')).toEqual([]);
});
