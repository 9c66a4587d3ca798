// `pk pick`, in a real terminal.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { MiB, noise, text } from '../support/bytes.js';
import { desk } from '../support/desktops.js';
import { testRelay } from '../support/relay.js';
import { terminal } from '../support/terminal.js';

/** A relay with these clips, oldest first. Each is its content, or that and the options of its copy. */
async function holding(...clips) {
  const relay = await testRelay();
  const client = relay.client({ keep: 1000 });
  for (const clip of clips) await client.copy(...[clip].flat());
  return { relay, client, previews: async () => (await client.history()).map(({ preview }) => preview) };
}

test('it finds a word deep in a text, shows it, and gives the clip to a pipe or to $(…)', async () => {
  const long = `start\n${'filler\n'.repeat(500)}the NEEDLÉ is here\n`;
  const { relay } = await holding(
    long,
    [`\0${noise(9)}`, { name: 'a.bin' }],
    'x'.repeat(2 * MiB),
    '日本語\x1b[2J',
  );
  const user = relay.machine();
  const term = terminal(user);
  term.enter('pk pick | cat > out; echo "got $(pk pick -search 日本 | wc -c)"');
  await term.shows(/4\/4\n>.* 日本語\\u001b\[2J\n/);
  term.press('Down');
  await term.shows(/only the start is shown/);
  term.press('Down');
  await term.shows(/Name {2}a\.bin\nType {2}application\/octet-stream\nSize {2}\d+ B/);
  term.press('needlé');
  await term.shows(/1\/4\n>.* start filler.*\n…the NEEDLÉ is here\n/s);
  term.press('Enter');
  await term.shows(/Search: 日本 +1\/4/);
  term.press('Enter');
  await term.shows(/got 13/);
  expect(fs.readFileSync(user.path('out'), 'utf8')).toBe(long);
});

test('it deletes only after a yes, and only the clip that it showed', async () => {
  const { relay, client, previews } = await holding('one', 'two');
  const term = terminal(relay.machine());
  term.enter('pk pick');
  await term.shows(/>.* two/);
  term.press('C-d', 'Enter', 'DC', 'DC', 'Down');
  await term.shows(/>.* one/);
  await client.copy('three');
  term.press('Up', 'C-d');
  await term.shows(/Delete this clip.*\(y\/N\)/);
  expect(await previews()).toEqual(['three', 'two', 'one']);
  term.press('y');
  await term.shows(/1\/1\n>.* one.*Deleted/s);
  expect(await previews()).toEqual(['three', 'one']);
});

test('it neither shows nor searches a secret, and asks before it takes a read-once clip', async () => {
  const { relay, client } = await holding(`hunter1 ${'x'.repeat(100)} TOKEN`, ['hunter2', { once: true }]);
  const user = relay.machine();
  user.configure({ Connect: relay.address }, "[Sync]\nIgnore = ['TOKEN$']");
  const term = terminal(user);
  term.enter('pk pick > out; echo "exit $?"');
  await term.shows(/read once.*\(hidden\).*can be read only once/s);
  term.press('Enter', 'Enter', 'Down');
  await term.shows(/matches \[Sync\] Ignore/);
  expect(term.screen()).not.toMatch(/hunter/);
  term.press('hunter');
  await term.shows(/No clip matches/);
  expect(await client.history()).toHaveLength(2);
  term.press('C-u', 'Enter', 'y');
  await term.shows(/exit 0/);
  expect([fs.readFileSync(user.path('out'), 'utf8'), (await client.history()).length]).toEqual([
    'hunter2',
    1,
  ]);
});

test('it follows a resize, takes a pasted line as text, and comes back after Ctrl-Z', async () => {
  const { relay } = await holding('語'.repeat(70));
  const term = terminal(relay.machine());
  term.enter('pk pick');
  await term.shows(/\n語{60}\n語{10}\n/);
  term.tmux('resize-window', '-x', '41', '-y', '12');
  await term.shows(/ 語{9}…\n.*\n語{20}\n語{20}\n語{20}\n語{10}\nEnter/s);
  term.tmux('set-buffer', '語\n語', ';', 'paste-buffer', '-p');
  await term.shows(/Search: 語 語 +1\/1/);
  term.press('C-z');
  await term.shows(/Stopped/);
  term.enter('fg');
  await term.shows(/Search: 語 語 +1\/1/);
  term.press('Escape');
  await term.shows(/nothing was picked/);
});

test.each([
  ['Escape', 1],
  ['C-c', 130],
  ['C-\\', 131],
  ['SIGTERM', 143],
  ['SIGHUP', 129],
  ['SIGQUIT', 131],
  ['a failure', 1],
])('the terminal is as it was after %s', async (way, code) => {
  const { relay, client } = await holding('one');
  const user = relay.machine();
  const script = `ulimit -c 0; trap : INT QUIT; before=$(stty -g); sh -c 'echo $$ > pid; exec pk pick'
    echo "exit $?, $([ "$before" = "$(stty -g)" ] && echo same)"; sleep 600`;
  fs.writeFileSync(user.path('script'), script);
  const term = terminal(user, 'sh script');
  const modes = () => term.tmux('display-message', '-p', '#{alternate_on} #{wrap_flag} #{cursor_flag}');
  await term.shows(/>.* one/);
  expect(modes()).toMatch(/^1 0/);
  if (way.startsWith('SIG')) process.kill(Number(text(fs.readFileSync(user.path('pid')))), way);
  else if (way === 'a failure') await client.clear().then(() => term.press('Enter'));
  else term.press(way);
  await term.shows(`exit ${code}, same`);
  expect(modes()).toBe('0 1 1\n');
});

test('it ends without a crash when its window is closed', async () => {
  const { relay } = await holding('one');
  const user = relay.machine();
  const term = terminal(user);
  term.tmux('new-window', `sh -c 'trap : HUP; pk pick > out 2>&1; echo "exit $?" >> out'`);
  await term.shows(/>.* one/);
  term.tmux('kill-window');
  await expect.poll(() => fs.readFileSync(user.path('out'), 'utf8')).toMatch(/exit 129/);
});

test('it says that a history is empty', async () => {
  const term = terminal((await testRelay()).machine());
  term.enter('pk pick -channel work');
  await term.shows(/nothing to pick. The channel "work" holds no clip/);
});

test.each(['x11', 'wayland'])(
  'on %s, the choice outlives the window, which stays if a choice fails',
  async (kind) => {
    const { relay } = await holding('chosen', '\0binary');
    const user = await desk(relay, kind);
    const term = terminal(user);
    const windows = () => term.tmux('list-windows').trim().split('\n').length;
    term.tmux('new-window', 'pk pick -clipboard');
    await term.shows(/2\/2/);
    term.press('Enter');
    await term.shows(/2\/2.*the clip is /s);
    term.press('Down', 'Enter');
    await expect.poll(windows).toBe(1);
    await user.holds('chosen');
  },
);

test('a pin comes first and once, and its last copy is not unpinned unasked', async () => {
  const { relay, client } = await holding('crème', 'twice', 'twice');
  const term = terminal(relay.machine());
  term.enter('pk pick; pk clear; pk pick -pinned');
  await term.shows(/2\/2\n>.* twice\n.* crème\n/);
  term.press('creme', 'C-s');
  await term.shows(/Pinned/);
  term.press('C-u');
  await term.shows(/2\/2\n>.* \(pinned\) crème\n.* twice\n/);
  term.press('Escape');
  await term.shows(/1\/1\n>.* \(pinned\) crème\n/);
  term.press('C-s');
  await term.shows(/may be the only copy/);
  term.press('y');
  await term.shows(/Unpinned/);
  expect(await client.history({ pinned: true })).toEqual([]);
});

test('installing the agent on a desktop offers the tray and the hotkey, once', async () => {
  const user = (await holding()).relay.machine({}, { env: { DISPLAY: ':none' } });
  fs.writeFileSync(
    user.path('.bin', 'systemctl'),
    '#!/bin/sh\ncase "$*" in *SubState*) echo running;; esac\n',
    { mode: 0o755 },
  );
  const term = terminal(user);
  term.enter('pk service sync -install; pk service sync -install; echo over$?');
  await term.shows(/tray icon.*Ctrl\+Alt\+V\? \[Y\/n\]/);
  term.press('Enter');
  await term.shows(/over\d/);
  expect(fs.readFileSync(user.file, 'utf8')).toMatch(/\n\[Sync\]\nTray = true\nHotkey = "ctrl\+alt\+v"\n$/);
});
