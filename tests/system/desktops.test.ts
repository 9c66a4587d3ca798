// Real clipboards: Xvfb with xclip, a headless sway with wl-clipboard, and tmux.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { X11Connection } from '../../desktop/clipboards/x11-connection.js';
import { startAgent } from '../support/agent.js';
import { digest, text } from '../support/bytes.js';
import { png } from '../support/png.js';
import { portOf, testRelay } from '../support/relay.js';
import { fails, launch, ok, temporaryFolder } from '../support/sandbox.js';
import { terminal } from '../support/terminal.js';

/** Each gives the environment of a new desktop, and shell lines that copy and paste there. */
const DESKTOPS = {
  async x11() {
    const server = launch([
      'Xvfb',
      '-displayfd',
      '1',
      '-nolisten',
      'tcp',
      '-noreset',
      '-screen',
      '0',
      '64x64x8',
    ]);
    await server.until('stdout', /\d\n/);
    onTestFinished(() => server.kill('SIGTERM'));
    const tool = (type) => `xclip -selection clipboard -target ${type ?? 'UTF8_STRING'}`;
    return {
      env: { DISPLAY: `:${server.read('stdout').trim()}` },
      copy: (type) => `${tool(type)} >/dev/null 2>&1`,
      paste: (type) => `${tool(type)} -out`,
    };
  },
  async wayland() {
    // sway will not run as root.
    const folder = temporaryFolder();
    const owner = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    if (owner.uid) fs.chownSync(folder, owner.uid, owner.gid);
    fs.writeFileSync(path.join(folder, 'config'), 'xwayland disable\n');
    const env = {
      PATH: '/usr/bin',
      XDG_RUNTIME_DIR: folder,
      WLR_BACKENDS: 'headless',
      WLR_RENDERER: 'pixman',
      WLR_LIBINPUT_NO_DEVICES: '1',
    };
    launch(['sway', '-c', path.join(folder, 'config')], { env, ...owner });
    await expect.poll(() => fs.readdirSync(folder).join()).toMatch(/sway-ipc.*wayland-1/);
    const option = (type) => `--type '${type ?? 'text/plain;charset=utf-8'}'`;
    return {
      env: { XDG_RUNTIME_DIR: folder, WAYLAND_DISPLAY: 'wayland-1' },
      copy: (type) => `wl-copy ${option(type)} >/dev/null 2>&1`,
      paste: (type) => `wl-paste -n ${option(type)}`,
    };
  },
};

/** A machine with that desktop, and, like a service, no locale. */
async function desk(relay, kind) {
  const { env, copy, paste } = await DESKTOPS[kind]();
  const user = relay.machine({ Keep: 20 }, { env });
  const held = async (type?) => (await user.sh(paste(type))).bytes;
  return {
    ...user,
    held,
    holds: (content, type?) => expect.poll(async () => digest(await held(type))).toBe(digest(content)),
    put: (content, type?) => ok(user.sh(copy(type), content)),
    async copy(content, type?) {
      await this.put(content, type);
      await this.holds(content, type);
    },
  };
}

const IMAGE = png(600, 600);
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
    await fails(user.run(['copy', '-clipboard']), /neither text nor a PNG/);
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
});

test('a read-once clip that is pasted to the clipboard is not sent on by the agent', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11');
  const agent = await startAgent(user);
  await relay.client().copy('for one paste', { channel: 'secret', once: true });
  await ok(user.run(['paste', '-clipboard', '-channel', 'secret']));
  await user.holds('for one paste');
  await user.copy('ordinary');
  await agent.untilCount('sent', 1);
  expect((await relay.client().history()).map(({ preview }) => preview)).toEqual(['ordinary']);
});

test('on X11, a password manager’s entry stays local, and an image is offered as image, file and path', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11');
  fs.mkdirSync(user.path('shots'));
  const agent = await startAgent(user, ['-folder', 'shots']);
  vi.stubEnv('DISPLAY', user.env.DISPLAY);
  const manager = await X11Connection.open(
    () => {},
    () => {},
  );
  vi.unstubAllEnvs();
  await manager.offer({
    UTF8_STRING: Buffer.from('hunter2'),
    'x-kde-passwordManagerHint': Buffer.from('secret'),
  });
  await agent.untilCount('skipped', 1);
  await relay.until({ clips: 0 });
  await ok(user.run(['copy', '-clipboard', '-force', '-channel', 'vault']));
  expect(text(await relay.client().paste({ channel: 'vault' }))).toBe('hunter2');
  manager.close();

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

  term.tmux('delete-buffer');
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
