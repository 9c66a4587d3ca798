// On sway, what arrives is offered in all its types at once.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { text } from '../support/bytes.js';
import { clipsOn, desk } from '../support/desktops.js';
import { png } from '../support/png.js';
import { testRelay } from '../support/relay.js';
import { ok } from '../support/sandbox.js';

test('HTML, files and a large picture paste in each of their forms, and nothing is sent back', async () => {
  const relay = await testRelay();
  const [from, to] = [await desk(relay, 'x11', 'Files = true'), await desk(relay, 'wayland', 'Files = true')];
  await startAgent(from);
  const agent = await startAgent(to);
  await from.copyIn('qt', '<b>bold</b>', 'html');
  await to.holds('<b>bold</b>');
  expect(text(await to.pasteIn('wayland', 'text/html'))).toMatch(/charset.*<b>bold<\/b>/);

  const image = png(900, 900);
  fs.writeFileSync(from.path('a b.png'), image);
  await from.copyIn('qt', from.path('a b.png'), 'files');
  await agent.untilCount('received', 2);
  await Promise.all([1, 2, 3].map(() => to.holds(image, 'image/png')));
  expect(text(await to.held('x-special/gnome-copied-files'))).toMatch(/^copy\nfile:\S+\/a%20b\.png$/);
  expect(fs.readFileSync(text(await to.held())).equals(image)).toBe(true);
  await to.put('the end');
  await expect.poll(() => clipsOn(relay)).toEqual(['<b>bold</b>', 'image/png', 'the end']);
});

test('where native code cannot be loaded, wl-copy offers the best one type', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'wayland', 'Files = true');
  await relay.client().copy(Buffer.from([0, 1]), { name: 'a.bin' });
  await ok(user.run(['paste', '-clipboard'], '', { env: { NODE_OPTIONS: '--no-addons' } }));
  const types = await ok(user.sh('wl-paste --list-types'));
  expect(types).toContain('text/uri-list');
  expect(types).not.toContain('gnome-copied-files');
});
