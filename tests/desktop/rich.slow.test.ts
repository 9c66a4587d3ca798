// Files, HTML, withdrawing and holding back, between real agents on clipboards in memory.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { fetchHtml } from '../../client/clips/extras.js';
import { filesEntry } from '../../desktop/entries/entry.js';
import { clientContext } from '../../src/config/client.js';
import { noise, text } from '../support/bytes.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { ok, temporaryFolder } from '../support/sandbox.js';
import { desk, previews } from './desk.js';

const FILES = '[Sync]\nFiles = true\nMaxBytes = 100000\nIgnore = ["^sk-1$", "PRIVATE KEY", "\\\\.pem$"]';
const rich = (words, html) => ({ kind: 'text', bytes: Buffer.from(words), html: Buffer.from(html) });
const reasons = (user) => user.named('skipped').map(({ reason }) => reason);

function folderOf(files) {
  const folder = temporaryFolder();
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content, { mode: 0o755 });
  }
  return (...names) => filesEntry(names.map((name) => path.join(folder, name)));
}

test('files and folders arrive as files, even an empty one, and do not echo', async () => {
  const relay = await testRelay();
  const [a, b] = [await desk(relay.address, { toml: FILES }), await desk(relay.address, { toml: FILES })];
  const entry = folderOf({ 'run.sh': 'echo', 'd/e/é': 'deep', empty: '' });
  a.set(entry('run.sh', 'd'));
  await b.until('received', 1);
  const [folder, script] = b.held().paths.toSorted();
  expect([fs.readFileSync(`${folder}/e/é`, 'utf8'), fs.statSync(script).mode & 0o100]).toEqual([
    'deep',
    0o100,
  ]);
  a.set(entry('empty'));
  await b.until('received', 2);
  expect(b.held().paths.map((each) => [path.basename(each), fs.statSync(each).size])).toEqual([['empty', 0]]);
  b.copy('last');
  await a.shows('last');
  expect((await relay.client().history()).map(({ name }) => name)).toEqual([
    undefined,
    'empty.tar',
    'run.sh, d.tar',
  ]);
});

test('files that are off, too large, secret, missing or no files are not sent, and the agent says why', async () => {
  const relay = await testRelay();
  const [off, on] = [await desk(relay.address), await desk(relay.address, { toml: FILES })];
  const entry = folderOf({
    big: noise(100_001),
    'd/a': noise(60_000),
    'd/b': noise(60_000),
    'x.pem': '',
    'keys/id': 'A PRIVATE KEY',
    'deep/er/x.pem': '',
    'token/k': 'sk-1\n',
  });
  off.set(entry('d'));
  await off.until('skipped', 1);
  for (const [index, name] of ['big', 'd', 'x.pem', 'keys', 'deep', 'token'].entries()) {
    on.set(entry(name));
    await on.until('skipped', index + 1);
  }
  execFileSync('mkfifo', entry('pipe').paths);
  for (const [index, name] of ['gone', 'pipe'].entries()) {
    on.set(entry(name));
    await on.until('warning', index + 1);
  }
  expect([reasons(off), reasons(on), await previews(relay)]).toEqual([
    ['files'],
    ['too-large', 'too-large', 'ignored', 'ignored', 'ignored', 'ignored'],
    [],
  ]);
});

test.each(['', 'desk'])(
  'on channel %j, HTML reaches an agent, and everyone else gets the text',
  async (channel) => {
    const relay = await testRelay();
    const watched = await middlebox(relay.address);
    const config = { channel };
    const [a, b] = [await desk(watched.address, { config }), await desk(relay.address, { config })];
    const plain = await desk(relay.address, { config, toml: '[Sync]\nHtml = false' });
    const html = `<b>bold</b>${'<i></i>'.repeat(200_000)}`;
    a.set(rich('bold', html));
    await Promise.all([b.shows('bold'), plain.shows('bold')]);
    expect([text(b.held().html) === html, plain.held().html]).toEqual([true, undefined]);
    expect(Buffer.concat(watched.seen.client).includes('<i></i>')).toBe(false);
    const user = relay.machine({ Channel: channel });
    expect(await ok(user.run(['paste']))).toBe('bold');
    expect(JSON.parse(await ok(user.run(['history', '-json'])))).toMatchObject({ size: 4, html: true });
    expect((await relay.client().list()).map((each) => each.channel)).toEqual([channel]);

    await ok(user.run(['clear']));
    expect(await relay.client().history({ channel: `${channel}.pk-extras` })).toEqual([]);
  },
);

test('HTML that another clip has replaced is refused', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address);
  a.set(rich('bold', '<b>bold</b>'));
  await a.until('sent', 1);
  const [[clip], [{ name, type }]] = await Promise.all(
    ['', '.pk-extras'].map((channel) => relay.client().history({ channel })),
  );
  await relay.client().copy(noise(40), { channel: '.pk-extras', name, type });
  await expect(
    fetchHtml(clientContext({ ...keys, connect: relay.address }), clip, 1000),
  ).rejects.toMatchObject({ code: 'unverified' });
});

test('a key that is limited to the channel sends and receives the text alone', async () => {
  const psk = '11'.repeat(32);
  const relay = await testRelay({
    access: [{ name: 'one', psk, signPk: keys.signPk, allow: 'read-write', channels: ['default'] }],
  });
  const [limited, full] = [await desk(relay.address, { config: { psk } }), await desk(relay.address)];
  for (const [from, to, words] of [
    [limited, full, 'out'],
    [full, limited, 'in'],
  ]) {
    from.set(rich(words, '<b>x</b>'));
    await to.shows(words);
    expect([to.held().html, from.named('warning'), to.named('warning')]).toEqual([undefined, [], []]);
  }
});

test('Ignore looks into the HTML', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address, { toml: `[Sync]\nIgnore = ['^sk-\\w+$']` });
  a.set(rich('a link', '<a title="sk-abc">a link</a>'));
  await a.until('skipped', 1);
  expect(await relay.client().history({ channel: '.pk-extras' })).toEqual([]);
});

test('a cleared text leaves the relay and the desktops that still hold it, and the history stays', async () => {
  const relay = await testRelay();
  const [a, b, c] = await Promise.all(
    ['a', 'b', 'c'].map((deviceName) => desk(relay.address, { config: { deviceName } })),
  );
  for (const words of ['earlier', 'password']) {
    a.copy(words);
    await Promise.all([b.shows(words), c.shows(words)]);
  }
  a.set({ kind: 'text', bytes: Buffer.from('password'), isSelection: true });
  await Promise.all([b.until('received', 3), c.until('received', 3)]);
  c.set('secret');
  a.set('cleared');
  await Promise.all([a.until('withdrawn', 2), b.until('withdrawn', 1)]);
  expect([b.held(), c.held(), await previews(relay)]).toEqual(['cleared', 'secret', ['earlier']]);
});

test('a text that is cleared in an outage is withdrawn after it, or never sent', async () => {
  const relay = await testRelay();
  let isDown = false;
  const line = await middlebox(relay.address, (piece, { cut }) => (isDown ? cut() : piece));
  const a = await desk(line.address);
  a.copy('sent');
  await a.until('sent', 1);
  isDown = true;
  a.set('cleared');
  await a.until('warning', 1);
  a.copy('waiting');
  await expect.poll(() => a.agent.state.waiting).toBe(1);
  a.set('cleared');
  await expect.poll(() => a.agent.state.waiting).toBe(0);
  isDown = false;
  a.copy('last');
  await expect.poll(() => previews(relay)).toEqual(['last']);
});

test('nothing is withdrawn by an exit, a clearing before a new copy, or one after a minute', async () => {
  const relay = await testRelay();
  let ahead = 0;
  const a = await desk(relay.address, { clock: { now: () => Date.now() + ahead } });
  const steps = [
    () => a.set('empty'),
    () => a.set('cleared'),
    async () => {
      ahead = 61_000;
      a.set('cleared');
      await expect.poll(() => a.reads('cleared')).toBe(3);
    },
    () => {},
  ];
  for (const [index, step] of steps.entries()) {
    a.copy(`${index}`);
    await a.until('sent', index + 1);
    await step();
  }
  expect(await previews(relay)).toEqual(['0', '1', '2', '3']);
});

test('what is copied in a pause, skipped or from a barred program stays here, even if it is announced again', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address, { toml: '[Sync]\nIgnoreApps = ["Vault.exe"]' });
  const holds = [() => a.agent.pause(), () => a.agent.skipNext(), () => {}];
  for (const [index, hold] of holds.entries()) {
    await hold();
    const entry = { kind: 'text', bytes: Buffer.from(`private ${index}`) };
    a.set({ ...entry, apps: index === 2 ? ['vault'] : [] });
    await a.until('skipped', index + 1);
    await a.agent.resume();
    const restored = { ...entry, isRestored: true };
    a.set(restored);
    await expect.poll(() => a.reads(restored)).toBe(1);
  }
  a.agent.pause();
  await relay.client().copy('unwanted', { keep: 9 });
  await a.until('skipped', 4);
  await a.agent.resume();
  a.copy('public');
  await a.until('sent', 1);
  expect([reasons(a), await previews(relay), a.named('received')]).toEqual([
    ['paused', 'skip', 'app', 'paused'],
    ['unwanted', 'public'],
    [],
  ]);
});

test('a selection does not use a skip up, and a copy counts by when it was made, not by when it is read', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address);
  const entry = (words, more = {}) => ({ kind: 'text', bytes: Buffer.from(words), ...more });
  await a.agent.skipNext();
  a.set(entry('selected', { isSelection: true }));
  await a.until('skipped', 1);
  a.copy('copied');
  await a.until('skipped', 2);

  let answer;
  a.agent.pause();
  a.set(new Promise((resolve) => (answer = resolve)));
  await a.agent.resume();
  answer(entry('from a slow program'));
  await a.until('skipped', 3);
  a.copy('public');
  await a.until('sent', 1);
  expect([reasons(a), await previews(relay)]).toEqual([['skip', 'skip', 'paused'], ['public']]);
});

test('a pause drops what was waiting for the relay', async () => {
  const relay = await testRelay();
  let isDown = false;
  const a = await desk(
    (await middlebox(relay.address, (piece, { cut }) => (isDown ? cut() : piece))).address,
  );
  isDown = true;
  a.copy('waiting');
  await a.until('warning', 1);
  a.agent.pause();
  isDown = false;
  await a.agent.resume();
  a.copy('later');
  await a.until('sent', 1);
  expect(await previews(relay)).toEqual(['later']);
});
