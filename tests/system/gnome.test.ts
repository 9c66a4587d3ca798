// The agent under real Mutter, which offers each copy again, as bare text, when its program quits.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { text } from '../support/bytes.js';
import { clipsOn, desk } from '../support/desktops.js';
import { testRelay } from '../support/relay.js';
import { fails, ok } from '../support/sandbox.js';

async function setUp(sync = '') {
  const relay = await testRelay();
  const user = await desk(relay, 'gnome', `Files = true\n${sync}`);
  const agent = await startAgent(user);
  const types = async () => text(await user.held('TARGETS')).match(/\S+\/\S+|x-kde\S+/g);
  return {
    relay,
    user,
    agent,
    types,
    async quit(program) {
      await program.kill('SIGUSR1');
      await expect.poll(types).toEqual([expect.stringMatching(/^text\/plain/)]);
    },
    /** All that was sent before one more copy. */
    async sent() {
      await user.put('the end');
      await expect.poll(() => clipsOn(relay)).toContain('the end');
      return (await clipsOn(relay)).slice(0, -1);
    },
  };
}

describe.each(['wayland', 'qt'])('when a %s program', (toolkit) => {
  test('quits, its password and its skipped copy stay here', async () => {
    const { user, agent, quit, sent } = await setUp();
    const manager = await user.copyIn(toolkit, 'hunter2', 'secret', 'quit');
    await agent.untilCount('skipped', 1);
    await quit(manager);
    await user.holds('hunter2');
    await ok(user.run(['sync', '-skip']));
    const editor = await user.copyIn(toolkit, 'private', 'text', 'quit');
    await expect.poll(() => agent.events('skipped').at(-1).reason).toBe('skip');
    await quit(editor);
    expect(await sent()).toEqual([]);
  });

  test('quits, its rich text and its files are not sent again', async () => {
    const { user, agent, quit, sent } = await setUp();
    fs.writeFileSync(user.path('notes'), 'in the file');
    for (const [index, [content, kind]] of [
      ['<b>bold</b>', 'html'],
      [user.path('notes'), 'files'],
    ].entries()) {
      const program = await user.copyIn(toolkit, content, kind, 'quit');
      await agent.untilCount('sent', index + 1);
      await quit(program);
    }
    expect(await sent()).toEqual(['<b>bold</b>', 'in the file']);
  });

  test('clears the clipboard, its text is withdrawn, and leaves another GNOME too', async () => {
    const { relay, user } = await setUp();
    const other = await desk(relay, 'gnome');
    const receiver = await startAgent(other);
    const program = await user.copyIn(toolkit, 'for a moment', 'text', 'clear');
    await other.holds('for a moment');
    program.child.kill('SIGUSR1');
    await receiver.untilCount('withdrawn', 1);
    await expect.poll(() => clipsOn(relay)).toEqual([]);
    expect(text(await other.held())).toBe('');
  });
});

test('what IgnoreApps bars stays here after its program quits', async () => {
  const { user, agent, quit, sent } = await setUp('IgnoreApps = ["python3"]');
  const program = await user.copyIn('qt', 'barred', 'text', 'quit');
  await agent.untilCount('skipped', 1);
  await quit(program);
  expect(await sent()).toEqual([]);
});

test('a password whose program quits before the agent can look stays here', async () => {
  const { user, agent, quit, sent } = await setUp();
  agent.child.kill('SIGSTOP');
  const program = await user.copyIn('wayland', 'hunter2', 'secret', 'quit');
  await user.holds('hunter2');
  await quit(program);
  agent.child.kill('SIGCONT');
  await expect.poll(() => agent.events('skipped').map(({ reason }) => reason)).toContain('unchecked');
  expect(await sent()).toEqual([]);
});

test('-clipboard carries HTML to and from Wayland programs, without wl-clipboard', async () => {
  const relay = await testRelay();
  const [from, to] = [await desk(relay, 'gnome'), await desk(relay, 'gnome')];
  await from.copyIn('wayland', '<b>bold</b>', 'html');
  await from.holds('<b>bold</b>');
  await ok(from.run(['copy', '-clipboard'], '', { env: { PATH: '/nowhere' } }));
  await ok(to.run(['paste', '-clipboard'], '', { env: { PATH: '/nowhere' } }));
  expect(text(await to.pasteIn('wayland', 'text/html'))).toMatch(/charset.*<b>bold<\/b>/);
});

test('without Xwayland, pk sync says what to do', async () => {
  const user = await desk(await testRelay(), 'gnomeWithoutX11');
  await fails(user.run(['sync']), /lets no Wayland program watch.*install the package xwayland/);
});
