// The built agent on a clipboard of the user's own commands: talking to it, its notifications and its plug-ins.
import fs from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { text } from '../support/bytes.js';
import { png } from '../support/png.js';
import { testRelay } from '../support/relay.js';
import { fails, ok } from '../support/sandbox.js';

const COMMANDS = `[Sync]\nCopyCommand = "cat > ~/new; mv ~/new ~/board"\nPasteCommand = "cat ~/board"\n`;

async function setUp(more = '', args = []) {
  const relay = await testRelay();
  const user = relay.machine();
  user.configure({ Connect: relay.address, Keep: 20 }, COMMANDS + more);
  const read = (name) => (fs.existsSync(user.path(name)) ? fs.readFileSync(user.path(name), 'utf8') : '');
  const copy = (words) => {
    fs.writeFileSync(user.path('draft'), words);
    fs.renameSync(user.path('draft'), user.path('board'));
  };
  const clips = async () =>
    (await relay.client().history()).map(({ preview, name }) => preview ?? name).reverse();
  return { relay, user, read, copy, clips, start: () => startAgent(user, args) };
}

test('CopyCommand and PasteCommand make a clipboard, for the agent and for -clipboard', async () => {
  const { relay, user, read, copy, clips, start } = await setUp();
  const agent = await start();
  copy('out');
  await agent.untilCount('sent', 1);
  await relay.client().copy('$(in)', { keep: 20 });
  await agent.untilCount('received', 1);
  expect(read('board')).toBe('$(in)');
  await ok(user.run(['copy', '-clipboard', '-channel', 'seen']));
  copy('last');
  await agent.untilCount('sent', 2);
  expect([await clips(), text(await relay.client().paste({ channel: 'seen' }))]).toEqual([
    ['out', '$(in)', 'last'],
    '$(in)',
  ]);

  user.configure({ Connect: relay.address }, '[Sync]\nPasteCommand = "no-such-tool"');
  await fails(user.run(['sync']), /PasteCommand failed: .*no-such-tool/);
  await fails(user.run(['paste', '-clipboard']), /needs a \[Sync\] CopyCommand/);
  user.configure({ Connect: relay.address }, `${COMMANDS}OnlyApps = ["editor"]`);
  await fails(user.run(['sync']), /OnlyApps would bar every copy/);
});

test('-pause, -resume, -skip and -status reach the agent', async () => {
  const { user, copy, clips, start } = await setUp();
  await fails(user.run(['sync', '-pause']), /no pk sync is running/);
  const agent = await start();
  await ok(user.run(['sync', '-pause']));
  copy('in the pause');
  await agent.untilCount('skipped', 1);
  expect(await ok(user.run(['sync', '-status']))).toMatch(/^State +paused\n.*Clipboard +command\n/s);
  await ok(user.sh('printf private >draft; mv draft board; pk sync -resume && pk -sync -skip'));
  copy('skipped');
  await agent.untilCount('skipped', 3);
  copy('sent');
  await agent.untilCount('sent', 1);
  expect(JSON.parse(await ok(user.run(['sync', '-status', '-json'])))).toMatchObject({
    event: 'agent',
    pid: agent.child.pid,
    paused: false,
    skipsNext: false,
    waiting: 0,
    sent: { size: 4 },
  });
  expect(await clips()).toEqual(['sent']);
  await fails(user.run(['sync', '-pause', '-channel', 'other']), /no pk sync is running on that channel/);
  await fails(user.run(['sync', '-pause', '-skip']), /does not go with -skip/, 2);
  agent.child.kill('SIGSTOP');
  await fails(user.run(['sync', '-pause']), /1 agent did not answer/);
});

test('Notify announces an arrival and a failure, without content', async () => {
  const { relay, user, read, start } = await setUp('Notify = true\nMaxBytes = 100');
  fs.writeFileSync(user.path('.bin/notify-send'), '#!/bin/sh\necho "$*" >> ~/shown', { mode: 0o755 });
  await start();
  await relay.client({ deviceName: '<b>\\n' }).copy('private');
  await expect.poll(() => read('shown')).toBe('--app-name=pk -- pk Received 7 B from &#60;b&#62;&#92;n.\n');
  await relay.client().copy('private'.repeat(20));
  await expect.poll(() => read('shown')).toMatch(/over \[Sync\] MaxBytes\.\n$/);
});

test('each of Folders is watched', async () => {
  const { user, clips, start } = await setUp('Folders = ["one", "~/two"]', ['-folder', 'three']);
  const folders = ['one', 'two', 'three'];
  for (const folder of folders) fs.mkdirSync(user.path(folder));
  const agent = await start();
  for (const [index, folder] of folders.entries()) {
    fs.writeFileSync(user.path(folder, `${folder}.png`), png(2, 2));
    await agent.untilCount('sent', index + 1);
  }
  expect(await clips()).toEqual(['one.png', 'two.png', 'three.png']);
});

const PLUGIN = `
const say = (answer) => console.log(JSON.stringify(answer));
require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
  require('fs').appendFileSync('heard', line + '\\n');
  const { command, content } = JSON.parse(line);
  say({ event: 'connection_status', data: {} });
  if (command === 'get_info') say({ name: 'Notes', version: '1', description: '', author: '' });
  else if (command === 'get_targets') say({ targets: [{ id: 'notes', provider: 'Notes', formats: ['text'], title: '', description: '', image: '' }] });
  else if (content.includes('die')) process.exit(3);
  else if (content.includes('babble')) console.log(content);
  else say(content.includes('refuse') ? { success: false, error: 'it is full' } : { success: true });
});`;

test('a plug-in stays alive, is started again when it dies, and is paused after three failures', async () => {
  const rule = (match, target) =>
    `[[Rule]]\nMatch = '^${match}'\nPlugin = '"${process.execPath}" plugin.cjs'\nTarget = "${target}"\n`;
  const { user, read, clips, start } = await setUp(rule('note', 'notes') + rule('lost', 'other'), [
    '-clipper',
    './in.sock',
  ]);
  fs.writeFileSync(user.path('plugin.cjs'), PLUGIN);
  const agent = await start();
  const heard = () =>
    read('heard')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const give = (words) => connect(user.path('in.sock')).end(words);
  async function warns(words, pattern) {
    const before = agent.events('warning').length;
    give(words);
    await agent.untilCount('warning', before + 1);
    expect(agent.events('warning').at(-1).message).toMatch(pattern);
  }

  give('note "é"\n');
  await expect
    .poll(heard)
    .toEqual([
      { command: 'get_info' },
      { command: 'get_targets' },
      { command: 'send', target_id: 'notes', content: 'note "é"\n', format: 'text' },
    ]);
  await warns('note refuse', /refused: it is full/);
  await warns('lost', /no target other for text. It has notes/);
  await warns('note die', /failed: it exited with 3$/);
  await warns('note babble', /failed: it wrote a line that is not JSON$/);
  await warns('note die again', /paused after 3 failures/);
  await warns('note unheard', /is paused/);
  const starts = () => heard().filter(({ command }) => command === 'get_info').length;
  expect([starts(), await ok(user.run(['sync', '-status']))]).toEqual([
    3,
    expect.stringMatching(/Plug-ins +1 paused/),
  ]);
  await ok(user.run(['sync', '-resume']));
  give('note at last');
  await expect.poll(() => heard().at(-1).content).toBe('note at last');
  // The plug-in shares the agent's standard error, so this also waits for it to end.
  expect([(await agent.kill('SIGTERM')).code, await clips()]).toEqual([0, []]);
});

test('a timed pause ends by itself, and a later pause without a time replaces it', async () => {
  const { user, copy, clips, start } = await setUp();
  const agent = await start();
  await fails(user.run(['sync', '-for', '1m']), /-for goes with -pause/, 2);
  await ok(user.run(['sync', '-pause', '-for', '60d']));
  expect(await ok(user.run(['sync', '-status']))).toMatch(/paused for another (59|60) d/);
  await ok(user.run(['sync', '-pause']));
  expect(await ok(user.run(['sync', '-status']))).toMatch(/paused\n/);
  copy('private');
  await agent.untilCount('skipped', 1);
  await ok(user.run(['sync', '-pause', '-for', '200ms']));
  await agent.untilCount('resumed', 1);
  copy('public');
  await agent.untilCount('sent', 1);
  expect(await clips()).toEqual(['public']);
});
