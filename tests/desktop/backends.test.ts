// macOS and WSL cannot be run here, so this checks what is passed to their tools and what is made of the answers.
import fs from 'node:fs';
import { Script } from 'node:vm';
import { describe, expect, test } from 'vitest';
import { detectBackend } from '../../desktop/clipboards/detect.js';
import { readTyped } from '../../desktop/clipboards/typed.js';
import { startAgent } from '../support/agent.js';
import { digest, text } from '../support/bytes.js';
import { png } from '../support/png.js';
import { testRelay } from '../support/relay.js';
import { fails, ok } from '../support/sandbox.js';

const base64 = (content) => Buffer.from(content).toString('base64');

describe.each([
  [
    'macos',
    'osascript',
    ['-l', 'JavaScript', '-e'],
    (script) => (new Script(script), script),
    ['org.nspasteboard.ConcealedType'],
  ],
  [
    'windows',
    'powershell.exe',
    ['-NoProfile', '-NonInteractive', '-STA', '-EncodedCommand'],
    (script) => Buffer.from(script, 'base64').toString('utf16le'),
    ['ExcludeClipboardContentFromMonitorProcessing', 'CanUploadToCloudClipboard'],
  ],
])('%s', (backend, tool, flags, decode, marks) => {
  async function setUp() {
    const relay = await testRelay();
    const user = relay.machine();
    user.configure({ Connect: relay.address }, `[Sync]\nBackend = "${backend}"\nDirection = "receive"`);
    const answer = (body) =>
      fs.writeFileSync(
        user.path('.bin', tool),
        `#!/bin/sh\nprintf '%s\\0' "$@" > ~/arguments; cat > ~/input; ${body}`,
        { mode: 0o755 },
      );
    const passed = () => {
      const args = fs.readFileSync(user.path('arguments'), 'utf8').split('\0').slice(0, -1);
      expect(args.slice(0, -1)).toEqual(flags);
      return { script: decode(args.at(-1)), input: fs.readFileSync(user.path('input'), 'utf8') };
    };
    return { relay, user, answer, passed };
  }

  test('text and images are read, and a secret, an error or an odd answer is not sent', async () => {
    const { relay, user, answer, passed } = await setUp();
    for (const content of [png(2, 2), 'é $(x)\r\n']) {
      answer(`printf 'content:${base64(content)}\\r\\n'`);
      await ok(user.run(['copy', '-clipboard']));
      expect(digest(await relay.client().paste())).toBe(digest(content));
    }
    for (const mark of marks) expect(passed().script).toContain(mark);
    for (const [body, message] of [
      ['echo secret', /marked as secret/],
      ['echo null', /does not understand/],
      ['echo oops >&2; exit 1', /failed: oops/],
    ]) {
      answer(body);
      await fails(user.run(['copy', '-clipboard']), message);
    }
    expect(text(await relay.client().paste())).toBe('é $(x)\r\n');
  });

  test('content is written through standard input, and a file as image, file and path at once', async () => {
    const { relay, user, answer, passed } = await setUp();
    answer('');
    await relay.client().copy('é "quoted"');
    await ok(user.run(['paste', '-clipboard']));
    expect(passed()).toEqual({
      script: expect.not.stringContaining('quoted'),
      input: JSON.stringify({ text: base64('é "quoted"') }),
    });

    const agent = await startAgent(user);
    await relay.client().copy(png(2, 2), { name: 'shot.png' });
    await agent.untilCount('received', 1);
    const { path, ...rest } = JSON.parse(passed().input);
    expect(rest).toEqual({ text: path, image: base64(png(2, 2)), type: base64('image/png') });
    expect(digest(fs.readFileSync(Buffer.from(path, 'base64')))).toBe(digest(png(2, 2)));
  });
});

test('under WSL, a received file is offered by the path that Windows knows', async () => {
  const relay = await testRelay();
  const user = relay.machine({}, { env: { WSL_DISTRO_NAME: 'Debian' } });
  user.configure({ Connect: relay.address }, '[Sync]\nDirection = "receive"');
  for (const [tool, body] of [
    ['powershell.exe', 'cat > ~/input'],
    ['wslpath', 'echo "$1 ${2##*/}"'],
  ])
    fs.writeFileSync(user.path('.bin', tool), `#!/bin/sh\n${body}`, { mode: 0o755 });
  const agent = await startAgent(user);
  await relay.client().copy('x', { name: 'notes.txt' });
  await agent.untilCount('received', 1);
  expect(JSON.parse(fs.readFileSync(user.path('input'), 'utf8')).path).toBe(base64('-w notes.txt'));
});

test('of the texts that GTK offers, the one with the line ends that were copied is taken', async () => {
  const offered = { 'text/plain;charset=utf-8': 'a\r\nb', UTF8_STRING: 'a\nb', 'text/plain': 'a\r\nb' };
  const source = {
    types: async () => Object.keys(offered),
    fetch: async (type) => Buffer.from(offered[type]),
  };
  expect(text((await readTyped(source, 100)).bytes)).toBe('a\nb');
});

test('a move keeps its clip when the clipboard cannot take it; a missing tool or display is named', async () => {
  const relay = await testRelay();
  await relay.client().copy('kept');
  const user = relay.machine();
  await fails(user.run(['move', '-clipboard']), /no display: neither DISPLAY nor WAYLAND_DISPLAY/);
  await fails(user.run(['sync']), /no display/);
  await fails(
    user.run(['move', '-clipboard'], '', { env: { DISPLAY: 'nonsense' } }),
    /cannot open the display nonsense/,
  );
  await fails(
    user.run(['copy', '-clipboard'], '', { env: { WAYLAND_DISPLAY: 'w', PATH: user.home } }),
    /wl-paste is not installed.*wl-clipboard/,
  );
  expect(text(await relay.client().paste())).toBe('kept');
});

test.each([
  [{ WAYLAND_DISPLAY: 'w', DISPLAY: ':0', TMUX: 't' }, 'linux', 'wayland', 'wayland'],
  [{ WAYLAND_DISPLAY: 'w', DISPLAY: ':0', XDG_CURRENT_DESKTOP: 'ubuntu:GNOME' }, 'linux', 'x11', 'x11'],
  [{ TMUX: 't', SSH_TTY: 's' }, 'linux', 'tmux', 'tmux'],
  [{ SSH_CONNECTION: 's' }, 'darwin', 'osc52', undefined],
  [{ TMUX: 't' }, 'darwin', 'macos', 'macos'],
  [{}, 'win32', 'windows', 'windows'],
  [{ WSL_DISTRO_NAME: 'Debian', WAYLAND_DISPLAY: 'w', DISPLAY: ':0' }, 'linux', 'windows', 'windows'],
])('%j on %s means %s, and for the agent %s', (env, platform, once, watched) => {
  expect([detectBackend(env, platform, false), detectBackend(env, platform, true)]).toEqual([once, watched]);
});
