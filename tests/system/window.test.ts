// The hotkey, the picker's window and the tray, with real programs.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { desk } from '../support/desktops.js';
import { testRelay } from '../support/relay.js';
import { ok } from '../support/sandbox.js';
import { CONNECTED, PAUSED, personAt } from '../support/screen.js';

const HOTKEY = 'Hotkey = "ctrl+alt+v"\n';
const GTK = { NO_AT_BRIDGE: '1', LANG: 'C.UTF-8' };

async function relayWith(...texts) {
  const relay = await testRelay();
  for (const text of texts) await relay.client({ deviceName: 'laptop' }).copy(text, { keep: 20 });
  return relay;
}

async function x11Desk(relay, sync = HOTKEY, env = {}) {
  const user = await desk(relay, 'x11', sync, { ...GTK, ...env });
  user.startCommand(['openbox']);
  await expect.poll(async () => (await user.sh('xdotool get_num_desktops')).code).toBe(0);
  const agent = await startAgent(user);
  return { user, agent, person: personAt(user, { isDark: env.GTK_THEME?.endsWith('dark') }) };
}

const FORM = `
import gi
gi.require_version('Gtk', '3.0')
from gi.repository import Gtk
field = Gtk.Entry()
field.connect('changed', lambda _: print(field.get_text(), flush=True))
Gtk.Window(title='form', child=field).show_all()
Gtk.main()`;

const contents = (file) => (fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : undefined);

test('on X11, what is typed right after the hotkey finds a clip, which arrives in GTK, xterm and Chromium', async () => {
  const relay = await relayWith(
    'Café Müller at noon',
    'git rebase --onto main',
    `${'long '.repeat(40)}needle`,
    'newest',
  );
  const { user, agent, person } = await x11Desk(relay);

  const form = user.startCommand(['/usr/bin/python3', '-c', FORM]);
  await person.focusIs('form');
  await person.pressAndType('cafe mul\r');
  await form.until('stdout', /^Café Müller at noon\n$/);

  const terminal = user.startCommand(['xterm', '-T', 'shell', '-e', 'stty raw; cat > typed']);
  await person.focusIs('shell');
  await person.pressAndType('rebase\r');
  await expect.poll(() => contents(user.path('typed'))).toBe('git rebase --onto main');
  await terminal.kill();

  const page = await (await user.chromium()).newPage();
  await page.setContent('<title>page</title><textarea cols=200 rows=60></textarea>');
  await person.focusIs('page');
  await person.click({ x: 300, y: 350 });
  await person.pressAndType('needle\r');
  await expect.poll(() => page.inputValue('textarea')).toBe(`${'long '.repeat(40)}needle`);
  expect([agent.events('sent'), agent.events('warning')]).toEqual([[], []]);
});

const PLUGIN = `
  import fs from 'node:fs';
  import readline from 'node:readline';
  const targets = ['Inbox', 'Journal'].map((title) => ({ id: title.toLowerCase(), title, formats: ['text'] }));
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, target_id, content } = JSON.parse(line);
    if (command === 'send') fs.writeFileSync(target_id, content);
    console.log(JSON.stringify({ name: 'notes', targets, success: true }));
  }`;

test.each(['Adwaita', 'Adwaita:dark'])(
  'the window in %s shows texts as text, and its keys work',
  async (theme) => {
    const relay = await relayWith(
      '221B Baker Street, London',
      'sk-secret',
      'ssh deploy@build.example.org',
      '<b>bold</b> & co',
    );
    const rules = `Ignore = ['^sk-']\n[[Rule]]\nMatch = '^never$'\nPlugin = 'node plugin.mjs'\nTarget = "inbox"\n`;
    const laptop = relay.client({ deviceName: 'laptop' });
    const drawing =
      'convert -size 420x200 xc:lightblue -font DejaVu-Sans -pointsize 44 -annotate +30+115 "Invoice 4711" png:-';
    await laptop.copy((await relay.machine().sh(drawing)).bytes);
    for (const text of ['https://example.org/minutes', 'https://example.org/minutes'])
      await laptop.copy(text);
    const { user, person } = await x11Desk(relay, HOTKEY + rules, { GTK_THEME: theme });
    fs.writeFileSync(user.path('plugin.mjs'), PLUGIN);

    await person.pressAndType('baker');
    await person.xdotool('key', 'ctrl+s');
    await person.sees(/Pinned/);
    await person.xdotool('key', 'Escape');
    expect(await laptop.history({ pinned: true })).toMatchObject([{ preview: '221B Baker Street, London' }]);
    await person.focusIs(/^$/);
    await person.xdotool('key', 'ctrl+alt+v');
    const seen = await person.sees(/minutes.*bold<\/b>.*hidden/, theme.replace(':', '-'));
    expect(seen.filter(({ word }) => /minutes|secret/.test(word)).length).toBe(1);
    if (theme !== 'Adwaita') return;

    await person.xdotool('key', 'Down', 'ctrl+o');
    await person.sees(/Inbox/);
    await person.xdotool('key', 'Down', 'Return');
    await person.sees(/Sent to Journal/);
    expect(contents(user.path('journal'))).toBe('https://example.org/minutes');
    await person.xdotool('key', 'ctrl+d', 'y');
    await person.sees(/Deleted/);
    expect(await laptop.history({ search: 'minutes' })).toEqual([]);
    await person.xdotool('key', 'ctrl+t');
    await user.holds('Invoice 4711');
  },
);

test('Enter takes a text with its HTML, and Shift+Enter without', async () => {
  const relay = await relayWith();
  const { user, person, agent } = await x11Desk(relay);
  await user.copyIn('qt', '<i>rich</i>', 'html');
  await agent.untilCount('sent', 1);
  await user.copy('other');
  await agent.untilCount('sent', 2);
  const types = async () => String(await user.held('TARGETS'));
  await person.pressAndType('rich\r');
  await user.holds('<i>rich</i>');
  expect(await types()).toMatch('text/html');
  await person.focusIs(/^$/);
  await person.pressAndType('rich');
  await person.focusIs(/^pk$/);
  await person.xdotool('key', 'shift+Return');
  await expect.poll(types).toMatch(/^(?![^]*html)[^]*UTF8/);
});

test('with no toolkit the picker gets a terminal, and with no tray or hotkey the agent says so once and runs on', async () => {
  const relay = await relayWith('one', 'two');
  const { user, agent, person } = await x11Desk(relay, `${HOTKEY}Tray = true`, { GDK_BACKEND: 'none' });
  const second = await startAgent(user, ['-channel', 'other']);
  await expect
    .poll(() =>
      second
        .events('warning')
        .map(({ message }) => message)
        .join(),
    )
    .toMatch('another program has ctrl+alt+v');

  fs.writeFileSync(
    user.path('.bin', 'xdg-terminal-exec'),
    '#!/bin/sh\nexec xterm -fa mono -T picker -e "$@"\n',
    { mode: 0o755 },
  );
  user.startCommand(['xterm', '-T', 'shell', '-e', 'stty raw; cat > typed']);
  await person.focusIs('shell');
  await person.pressAndType('rm\r');
  await person.focusIs('picker');
  await person.xdotool('type', 'one\r');
  await user.holds('one');
  // What was meant for the search has not reached the shell.
  expect(contents(user.path('typed'))).toBe('');
  expect(agent.events('warning')).toMatchObject([{ message: expect.stringMatching('no tray icon') }]);
});

test('on sway, the window pastes into a terminal, and the tray follows the agent and a restart of waybar', async () => {
  const relay = await relayWith('snake_case & <b>', 'git status');
  const user = await desk(relay, 'nestedSway', `${HOTKEY}Tray = true`, GTK);
  const person = personAt(user, { DISPLAY: user.env.OUTER_DISPLAY });
  const agent = await startAgent(user);
  await agent.untilCount('warning', 2);
  expect(agent.read('stdout')).toMatch(/shortcut in your desktop/);
  fs.writeFileSync(
    user.path('bar.json'),
    '{"modules-left": ["tray"], "height": 32, "tray": {"icon-size": 22}}',
  );
  fs.writeFileSync(user.path('bar.css'), 'window#waybar { background: white; }');
  const startBar = () => user.startCommand(['waybar', '-c', 'bar.json', '-s', 'bar.css']);
  const bar = startBar();

  await person.click(await person.icon(CONNECTED), 3);
  await person.clickOn('snake_case', 'waybar');
  await user.holds('snake_case & <b>');
  await person.click(await person.icon(CONNECTED), 3);
  await person.clickOn('Pause');
  await person.icon(PAUSED);
  expect(await ok(user.run(['sync', '-status']))).toMatch(/State +paused/);
  await bar.kill();
  startBar();
  await ok(user.run(['sync', '-resume']));
  await person.icon(CONNECTED);

  user.startCommand(['foot', 'sh', '-c', 'stty raw; cat > typed']);
  await expect.poll(() => contents(user.path('typed'))).toBe('');
  await expect.poll(() => ok(user.sh('swaymsg -t get_tree'))).toMatch('"app_id": "foot"');
  const picking = user.start(['pick', '-window']);
  await person.sees(/snake_case/, 'sway');
  await person.xdotool('type', 'git\r');
  await ok(picking.done);
  await expect.poll(() => contents(user.path('typed'))).toBe('git status');

  await person.click(await person.icon(CONNECTED), 3);
  await person.clickOn('Quit');
  await ok(agent.done);
  expect(agent.events('warning').length).toBe(2);
});
