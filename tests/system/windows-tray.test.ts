// The tray, the hotkey and the window on Windows' Node, in a desktop of Wine's.
import { expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { desk } from '../support/desktops.js';
import { picture } from '../support/picture.js';
import { testRelay } from '../support/relay.js';
import { ok } from '../support/sandbox.js';
import { CONNECTED, PAUSED, personAt } from '../support/screen.js';
import { useWine } from '../support/wine.js';

const windows = useWine({ desktop: '800x600' });

test('the tray pauses and takes a clip, and the hotkey pastes into Notepad', async () => {
  const relay = await testRelay();
  const laptop = relay.client({ deviceName: 'laptop', keep: 20 });
  for (const clip of ['Café at noon', picture(64, 32, (x, y) => [4 * x, 8 * y, 200]), 'Smith&Sons', 'newest'])
    await laptop.copy(clip);
  const linux = await desk(relay);
  const person = personAt(linux);
  const user = windows({}, undefined, { DISPLAY: linux.env.DISPLAY });
  user.configure({ Connect: relay.address }, '[Sync]\nTray = true\nHotkey = "ctrl+alt+v"\n');
  const agent = await startAgent(user);

  await person.click(await person.icon(CONNECTED), 3);
  await person.clickOn('Pause', 'wine-menu');
  await person.icon(PAUSED);
  await ok(user.run(['sync', '-resume']));
  await person.click(await person.icon(CONNECTED), 3);
  await person.clickOn('Smith&Sons');

  user.startProgram(['notepad']);
  await person.sees(/Notepad/);
  await person.click({ x: 300, y: 200 });
  await person.xdotool('key', 'ctrl+v', 'key', 'Return');
  await person.sees(/Smith&Sons/);
  // Wine delivers keys by the X server's focus, which moves to the agent's window some time after Windows' own.
  const focus = () => person.xdotool('getwindowfocus', '-f');
  const notepad = await focus();
  await person.xdotool('key', 'ctrl+alt+v');
  await expect.poll(focus).not.toBe(notepad);
  await person.xdotool('type', 'cafe\r');
  await person.sees(/^(?!.*laptop)(?!.*cafe).*at noon/, 'wine-pasted');
  await person.xdotool('key', 'ctrl+alt+v');
  await person.sees(/image\/png/, 'wine-window');
  expect([agent.events('sent'), agent.events('warning')]).toEqual([[], []]);
}, 240_000);
