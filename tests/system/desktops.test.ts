// The command and the agent on real clipboards: X11, Wayland and tmux.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { tellAgents } from '../../desktop/agent/presence.js';
import { startAgent } from '../support/agent.js';
import { digest, text } from '../support/bytes.js';
import { clipsOn, desk } from '../support/desktops.js';
import { picture } from '../support/picture.js';
import { png } from '../support/png.js';
import { portOf, testRelay } from '../support/relay.js';
import { fails, ok } from '../support/sandbox.js';
import { terminal } from '../support/terminal.js';

const IMAGE = png(600, 600);
const OTHER_IMAGE = picture(9, 9, () => [0, 0, 255]);
const WORDS = 'déjà vu 🎉\nsecond line';

describe.each(['x11', 'wayland'])('on %s', (kind) => {
  test('-clipboard carries text and images both ways, and returns although the tool stays behind', async () => {
    const relay = await testRelay();
    const user = await desk(relay, kind);
    await fails(user.run(['copy', '-clipboard']), /clipboard is empty/);
    for (const [content, type] of [[WORDS], [IMAGE, 'image/png']]) {
      await user.copy(content, type);
      await ok(user.run(['copy', '-clipboard']));
      expect(digest(await relay.client().paste())).toBe(digest(content));
      await user.copy('something else');
      await ok(user.sh('pk paste -clipboard 2>&1 | cat'));
      await user.holds(content, type);
    }
    await user.copy('%PDF', 'application/pdf');
    await fails(user.run(['copy', '-clipboard']), /holds no text, image or files/);
    await user.copy('secret', 'x-kde-passwordManagerHint');
    await fails(user.run(['copy', '-clipboard']), /marked as secret/);
  });

  test('an agent and one on X11 keep their clipboards in step, with one clip for each copy', async () => {
    const relay = await testRelay();
    const [a, b] = [await desk(relay, kind), await desk(relay, 'x11')];
    await a.copy('there at the start');
    const agents = [await startAgent(a), await startAgent(b)];
    for (const [from, to, content, type] of [
      [a, b, WORDS],
      [b, a, 'reply'],
      [a, b, IMAGE, 'image/png'],
      [b, a, png(9, 9), 'image/png'],
      [a, b, 'last'],
    ]) {
      // Not checked where it was copied: xclip cannot serve a large image to two readers at once.
      const receiver = agents[to === a ? 0 : 1];
      const before = receiver.events('received').length;
      await from.put(content, type);
      await receiver.untilCount('received', before + 1);
      await to.holds(content, type);
    }
    expect((await relay.client().history()).map(({ preview, type }) => preview ?? type)).toEqual([
      'last',
      'image/png',
      'image/png',
      'reply',
      WORDS,
    ]);
    expect(agents.flatMap((agent) => agent.events('warning'))).toEqual([]);
  });

  test('a read-once clip that is pasted to the clipboard is not sent on, but the next copy of its size is', async () => {
    const relay = await testRelay();
    const user = await desk(relay, kind);
    const agent = await startAgent(user);
    await relay.client().copy('for one paste', { channel: 'secret', once: true });
    await ok(user.run(['paste', '-clipboard', '-channel', 'secret']));
    await user.holds('for one paste');
    await user.copy('the same size');
    await agent.untilCount('sent', 1);
    expect(await clipsOn(relay)).toEqual(['the same size']);
  });

  test('a frozen owner holds up neither a clip nor a later copy', async () => {
    const relay = await testRelay();
    const [a, b] = [await desk(relay, kind), await desk(relay)];
    const spy = '#!/bin/sh\necho "$@" >> ~/asked; exec /usr/bin/wl-paste "$@"';
    fs.writeFileSync(a.path('.bin/wl-paste'), spy, { mode: 0o755 });
    const agents = [await startAgent(a), await startAgent(b)];
    if (kind === 'x11') {
      await a.copyIn('tk', 'frozen', 'text', 'freeze');
      // By its answer, the agent has heard all that the display said before.
      await expect.poll(() => tellAgents(a.path('.cache/pk'), () => ({ paste: '' }))).toHaveLength(1);
    } else {
      // The agent is stopped meanwhile, or it would have read the copy.
      process.kill(-agents[0].child.pid, 'SIGSTOP');
      const owner = a.startCommand(['wl-copy', '--foreground', 'frozen']);
      await expect.poll(async () => (await a.sh('wl-paste --list-types')).stdout).toMatch(/text/);
      owner.child.kill('SIGSTOP');
      process.kill(-agents[0].child.pid, 'SIGCONT');
      await expect.poll(() => fs.readFileSync(a.path('asked'), 'utf8')).toMatch(/--no-newline/);
    }
    await b.put('older');
    await agents[0].untilCount('received', 1);
    await a.put('newer');
    await Promise.all([b.holds('newer'), a.holds('newer')]);
    expect([await clipsOn(relay), agents[0].events('warning')]).toEqual([['older', 'newer'], []]);
  });

  test('a screenshot that is offered by its path makes one clip', async () => {
    const relay = await testRelay();
    const user = await desk(relay, kind);
    fs.mkdirSync(user.path('shots'));
    const agent = await startAgent(user, ['-folder', 'shots']);
    fs.writeFileSync(user.path('shots/a b.jpg'), Buffer.from('ffd8ffe000ffd9', 'hex'));
    await user.holds(Buffer.from('ffd8ffe000ffd9', 'hex'), 'image/jpeg');
    await user.copy('next');
    await agent.untilCount('sent', 2);
    expect(await clipsOn(relay)).toEqual(['image/jpeg', 'next']);
  });

  test('a second copy of the same text is sent', async () => {
    const relay = await testRelay();
    const [a, b] = [await desk(relay, kind), await desk(relay)];
    const agents = [await startAgent(a), await startAgent(b)];
    await a.put('same');
    await Promise.all([b.holds('same'), agents[0].untilCount('sent', 1)]);
    await b.copyIn('qt', 'hunter2', 'secret');
    await agents[1].untilCount('skipped', 1);
    await a.put('same');
    await b.holds('same');
    expect(await clipsOn(relay)).toEqual(['same', 'same']);
  });

  test('an image of the same size as the one that just arrived is sent', async () => {
    const relay = await testRelay();
    const user = await desk(relay, kind);
    const agent = await startAgent(user);
    await relay.client().copy(png(9, 9));
    await agent.untilCount('received', 1);
    await user.put(OTHER_IMAGE, 'image/png');
    await agent.untilCount('sent', 1);
    expect(digest(await relay.client().paste())).toBe(digest(OTHER_IMAGE));
  });

  test('a second agent on the same display and channel is refused, and none sends pk’s own paths', async () => {
    const relay = await testRelay();
    const user = await desk(relay, kind);
    const first = await startAgent(user);
    const second = user.start(['sync']);
    await second.until('stderr', /\n/);
    expect(second.read('stderr')).toMatch(/another pk sync.*another -channel\.\n/);
    await fails(second.done, /this display and channel/);
    const other = await startAgent(user, ['-channel', 'other']);
    await relay.client().copy('%PDF-', { name: 'a b.pdf' });
    await first.untilCount('received', 1);
    await user.copy('ordinary');
    await Promise.all([first.untilCount('sent', 1), other.untilCount('sent', 1)]);
    expect(await relay.client().history({ channel: 'other' })).toMatchObject([{ preview: 'ordinary' }]);
    await first.kill();
    await startAgent(user);
  });
});

test('a folder that was sent on purpose outlasts any Ctrl-C', async () => {
  const relay = await testRelay();
  const user = await desk(relay);
  user.configure({ Connect: relay.address });
  const agent = await startAgent(user);
  await ok(user.sh('mkdir photos out && echo sunset > photos/a.txt && pk copy photos/'));
  for (const [index, words] of ['one', 'two'].entries()) {
    await user.copy(words);
    await agent.untilCount('sent', index + 1);
  }
  expect(await ok(user.run(['paste']))).toBe('two');
  await ok(user.run(['paste', '-item', '2', '-o', 'out']));
  expect(fs.readFileSync(user.path('out/photos/a.txt'), 'utf8')).toBe('sunset\n');
});

test('on X11, a second agent is refused though it has another home', async () => {
  const relay = await testRelay();
  const user = await desk(relay);
  await startAgent(user);
  await fails(
    relay.machine({}, { env: { DISPLAY: `${user.env.DISPLAY}.0` } }).run(['sync']),
    /another pk sync/,
  );
});

test('on X11, a password manager’s entry stays local, and an image is offered as image, file and path', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11');
  fs.mkdirSync(user.path('shots'));
  const agent = await startAgent(user, ['-folder', 'shots']);
  await user.copyIn('qt', 'hunter2', 'secret');
  await agent.untilCount('skipped', 1);
  await relay.until({ clips: 0 });
  await ok(user.run(['copy', '-clipboard', '-force', '-channel', 'vault']));
  expect(text(await relay.client().paste({ channel: 'vault' }))).toBe('hunter2');

  await relay.client().copy(IMAGE, { name: 'a shot.png' });
  await user.holds(IMAGE, 'image/png');
  const file = text(await user.held());
  expect([digest(fs.readFileSync(file)), text(await user.held('text/uri-list'))]).toEqual([
    digest(IMAGE),
    `file://${encodeURI(file)}\r\n`,
  ]);

  fs.writeFileSync(user.path('shots/new.png'), png(5, 5));
  await Promise.all([user.holds(png(5, 5), 'image/png'), agent.untilCount('sent', 1)]);
});

const recipe = (language) =>
  new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 's').exec(
    fs.readFileSync(new URL('../../docs/clipboard.md', import.meta.url), 'utf8'),
  )[1];

test('the recipes for tmux and Vim set the clipboard and the channel through -clipper', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11');
  const port = String(portOf((await startAgent(user, ['-clipper', '0'])).clipper));
  fs.writeFileSync(user.path('tmux.conf'), recipe('tmux').replaceAll('8377', port));
  fs.writeFileSync(user.path('vimrc'), recipe('vim').replaceAll('8377', port));
  const term = terminal(user);
  term.tmux('source-file', user.path('tmux.conf'));
  term.enter(`clear; printf 'from %s\\n' tmux`);
  await term.shows(/^from tmux/);
  term.tmux('copy-mode');
  term.press('k', 'V', 'y');
  await user.holds('from tmux\n');

  term.enter('echo "from vim" > file; vim -N -n -i NONE -u vimrc file');
  await term.shows(/"file"/);
  term.press('y', 'y');
  await user.holds('from vim\n');
  await expect
    .poll(async () => (await relay.client().history()).map(({ preview }) => preview))
    .toEqual(['from vim\n', 'from tmux\n']);
});

test('the picker pastes the item that is chosen', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11');
  for (const words of ['apples', 'pears', 'plums']) await relay.client().copy(words, { keep: 5 });
  await ok(user.sh(recipe('bash').replace('fzf', 'fzf --filter pears')));
  await user.holds('pears');
});

test('tmux buffers are copied, pasted and kept in step', async () => {
  const relay = await testRelay();
  const user = relay.machine({ Keep: 5 });
  const term = terminal(user);
  term.tmux('set-buffer', 'déjà');
  term.enter('pk copy -clipboard && pk sync');
  await term.shows(/Syncing the tmux clipboard/);
  await relay.client().copy('from afar');
  await expect.poll(() => term.tmux('show-buffer')).toBe('from afar');
  term.tmux('set-buffer', 'from tmux');
  await expect
    .poll(async () => (await relay.client().history()).map(({ preview }) => preview))
    .toEqual(['from tmux', 'from afar', 'déjà']);

  term.tmux('delete-buffer', ';', 'set-buffer', '-b', 'named', 'no copy');
  // By its second look, the agent has acted on the first.
  term.tmux('set', '-g', '@looks', '', ';', 'set-hook', '-g', 'after-list-buffers', 'set -ga @looks x');
  await expect.poll(() => term.tmux('show', '-gv', '@looks')).toMatch(/xx/);
  term.tmux('set-buffer', 'last');
  await expect
    .poll(async () => (await relay.client().history()).map(({ preview }) => preview))
    .toEqual(['last', 'from tmux', 'from afar', 'déjà']);
});

test('over SSH, paste -clipboard reaches the terminal’s clipboard by OSC 52', async () => {
  const relay = await testRelay();
  await relay.client().copy('déjà \x1b\x07 vu');
  const term = terminal(relay.machine());
  // tmux plays the terminal: it takes OSC 52 into a buffer.
  term.tmux('set-option', '-s', 'set-clipboard', 'on');
  term.enter('TMUX= SSH_TTY=/dev/pts/9 pk paste -clipboard');
  await term.shows(/It is on the clipboard/);
  expect(term.tmux('show-buffer')).toBe('déjà \x1b\x07 vu');
});
