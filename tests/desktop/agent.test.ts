// The agent's logic, on clipboards that behave as real ones do. Real ones are in the system suite.
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { copy } from '../../client/clips/copy.js';
import { piecesOfBytes } from '../../client/content.js';
import { Clocks } from '../../desktop/agent/clocks.js';
import { Sender } from '../../desktop/agent/sender.js';
import { clientContext } from '../../src/config/client.js';
import { syncSettings } from '../../src/config/sync.js';
import { parseConfig, PkError } from '../../src/index.js';
import { digest, noise, text } from '../support/bytes.js';
import { png } from '../support/png.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { temporaryFolder } from '../support/sandbox.js';
import { desk, previews } from './desk.js';

test('one copy makes one clip, though a system turns LF into CRLF and re-encodes images', async () => {
  const relay = await testRelay();
  const rewrite = ({ kind, bytes }) => ({
    kind,
    bytes: kind === 'text' ? Buffer.from(text(bytes).replaceAll('\n', '\r\n')) : png(8, 8, 0),
  });
  const [a, b] = [
    await desk(relay.address, { start: { kind: 'text', bytes: Buffer.from('there at the start') } }),
    await desk(relay.address, { rewrite }),
  ];
  a.copy('one\ntwo');
  await b.shows('one\r\ntwo');
  a.set({ kind: 'image', bytes: png(8, 8) });
  await b.until('received', 2);
  b.copy('back');
  await a.shows('back');
  expect(await previews(relay)).toEqual(['one\ntwo', 'image/png', 'back']);
  expect(a.named('received')).toHaveLength(1);
});

test('two copies at the same moment leave both clipboards with the channel’s clip', async () => {
  const relay = await testRelay();
  const desks = [await desk(relay.address), await desk(relay.address)];
  desks.forEach((each, index) => each.copy(`from ${index}`));
  // Each is sent, unless its agent has heard of the other first.
  for (const each of desks)
    await expect.poll(() => each.named('sent').length + each.named('received').length).toBeGreaterThan(0);
  await expect
    .poll(
      async () =>
        new Set([await relay.client().paste(), ...desks.map((each) => each.held().bytes)].map(text)).size,
    )
    .toBe(1);
});

test('a clip with the device name, time and size of a copy is not taken for it', async () => {
  const relay = await testRelay();
  // The clock stands still, so that the copy stays recent however slow the machine is.
  const time = Date.now();
  const context = { ...clientContext({ ...keys, connect: relay.address }), now: () => time };
  const [mine, twin] = [Buffer.from('mine'), Buffer.from('twin')];
  const life = new AbortController();
  onTestFinished(() => life.abort());
  const events = { onSent() {}, onWithdrawn() {}, onOvertaken() {}, onWarning() {} };
  const sender = new Sender(context, new Clocks(context), events, life.signal);
  const outgoing = sender.send({ bytes: mine, channel: '', time });
  await expect.poll(() => outgoing.state).toBe('stored');

  await copy(context, piecesOfBytes(twin), {});
  const [info] = await relay.client().history();
  expect(sender.returned(info, twin)).toBeUndefined();
  // One that seems only a little older may be the later.
  sender.heard('', { earliest: time - 100, latest: time - 100 });
  expect(outgoing.state).toBe('stored');
  sender.heard('', { earliest: time - 2000, latest: time - 2000 });
  await expect.poll(() => outgoing.state).toBe('stored');
  expect(text(await relay.client().paste())).toBe('mine');
});

test('secrets, ignored text, other types and a tool’s errors are never sent', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address, { toml: `[Sync]\nIgnore = ['^sk-\\w+$', '(?i)private key']` });
  const entries = [
    'secret',
    'other-type',
    ...['sk-abc\n', 'BEGIN PRIVATE KEY'].map((words) => ({ kind: 'text', bytes: Buffer.from(words) })),
  ];
  for (const [index, entry] of entries.entries()) {
    a.set(entry);
    await a.until('skipped', index + 1);
  }
  a.agent.take(Buffer.from('private key\0'));
  await a.until('skipped', entries.length + 1);
  a.set(new PkError('clipboard', 'the tool broke'));
  await a.until('warning', 1);
  a.copy('harmless');
  await a.until('sent', 1);
  expect(await previews(relay)).toEqual(['harmless']);
});

test('large clips, archives and read-once clips are left alone, and a file is offered by its path', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address, { toml: '[Sync]\nMaxBytes = 1000' });
  const client = relay.client();
  await client.copy(noise(1001));
  await client.copy('tar', { file: { archive: true } });
  await client.copy('secret', { once: true });
  await a.until('skipped', 3);
  expect([a.named('skipped').map(({ reason }) => reason), a.held(), text(await client.paste())]).toEqual([
    ['too-large', 'archive', 'read-once'],
    'empty',
    'secret',
  ]);
  await client.copy(noise(1000), { name: '../a\nb.bin' });
  await a.until('received', 1);
  expect(text(a.held().bytes)).toMatch(/\/\d+-\w+\/a_b\.bin$/);
  expect(digest(fs.readFileSync(text(a.held().bytes)))).toBe(digest(noise(1000)));
});

test('Direction makes it one-way', async () => {
  const relay = await testRelay();
  const [sender, receiver, both] = await Promise.all(
    ['send', 'receive', 'both'].map((way) => desk(relay.address, { toml: `[Sync]\nDirection = "${way}"` })),
  );
  sender.copy('out');
  await Promise.all([receiver.shows('out'), both.shows('out')]);
  both.copy('in');
  await receiver.shows('in');
  expect(text(sender.held().bytes)).toBe('out');
  receiver.copy('stays here');
  sender.copy('last');
  await both.shows('last');
  expect(await previews(relay)).toEqual(['out', 'in', 'last']);
});

test('rules route copied text to a channel or a command, and never act on what arrives', async () => {
  const relay = await testRelay();
  const file = `${temporaryFolder()}/opened`;
  const a = await desk(relay.address, {
    toml: `[[Rule]]\nMatch = '^https://meet\\.'\nChannel = "meetings"\n[[Rule]]\nMatch = '^https://'\nExec = "cat >> '${file}'"`,
  });
  await relay.client().copy('https://from.elsewhere');
  await a.until('received', 1);
  a.copy('https://meet.example.org/abc');
  await a.until('sent', 1);
  a.copy('https://example.org/$(false)');
  await expect
    .poll(() => fs.existsSync(file) && fs.readFileSync(file, 'utf8'))
    .toBe('https://example.org/$(false)');
  expect([await previews(relay, 'meetings'), await previews(relay)]).toEqual([
    ['https://meet.example.org/abc'],
    ['https://from.elsewhere'],
  ]);
});

test('a copy made offline does not replace a newer clip, even with no watch to tell of it', async () => {
  const relay = await testRelay();
  let isUp = false;
  const path = await middlebox(relay.address, (piece, { cut }) => (isUp ? piece : cut()));
  const a = await desk(path.address, { toml: '[Sync]\nDirection = "send"' });
  a.copy('stale');
  await a.until('warning', 1);
  await relay.client({ deviceName: 'elsewhere', keep: 50 }).copy('newer');
  isUp = true;
  a.copy('newest');
  await a.until('sent', 1);
  expect(await previews(relay)).toEqual(['newer', 'newest']);
});

test('of two copies that were made while the relay was out of reach, the later wins, though it comes back last', async () => {
  const relay = await testRelay();
  const isUp = [true, true];
  const desks = [];
  for (const index of [0, 1]) {
    const path = await middlebox(relay.address, (piece, { connection, cut }) =>
      isUp[index] || connection === 0 ? piece : cut(),
    );
    desks.push(await desk(path.address));
  }
  isUp.fill(false);
  for (const [index, words] of ['older', 'newer'].entries()) {
    desks[index].copy(words);
    await desks[index].until('warning', 1);
  }
  for (const index of [0, 1]) {
    isUp[index] = true;
    await desks[index].until('sent', 1);
  }
  await desks[0].shows('newer');
  expect([await previews(relay), desks[1].named('received')]).toEqual([['older', 'newer'], []]);
});

test('a clip that does not open is warned of, and the agent goes on', async () => {
  const relay = await testRelay();
  const a = await desk(relay.address);
  await relay.client({ encryptSk: noise(32), keep: 50 }).copy('under another key');
  await relay.client().copy('next');
  await a.shows('next');
  expect(a.named('warning')).toEqual([
    { event: 'warning', code: 'wrong-key', message: expect.stringMatching(/a clip is skipped/) },
  ]);
});

test('a silent drop is noticed, and then it catches up both ways', async () => {
  const heartbeat = { interval: 100, silence: 1500 };
  const relay = await testRelay({ limits: { heartbeat } });
  let state = 'up';
  const path = await middlebox(relay.address, (piece, { connection, cut }) =>
    state === 'up' ? piece : connection === 0 ? undefined : cut(),
  );
  const a = await desk(path.address, { heartbeat });
  state = 'down';
  for (const words of ['older', 'newest']) await relay.client().copy(words);
  await a.until('reconnecting', 1);
  state = 'up';
  await a.shows('newest');

  state = 'down';
  a.copy('copied offline');
  await a.until('warning', 1);
  state = 'up';
  await expect.poll(async () => text(await relay.client().paste())).toBe('copied offline');
});

test.each([
  ['[Sync]\nBackend = "amiga"', /Backend must be one of/],
  ['[Sync]\nDirection = "up"', /Direction must be/],
  ['[Sync]\nIgnore = ["hunter2("]', /^(?!.*hunter2).*Ignore number 1 is not a regular expression/],
  ['[Sync]\nIgnore = "x"', /Ignore must be a list/],
  ['[[Rule]]\nMatch = "x"', /number 1 needs either Channel or Exec/],
  ['[[Rule]]\nExec = "x"', /Match in \[\[Rule\]\] number 1/],
])('%j is refused', (toml, message) => {
  expect(() => syncSettings(parseConfig(toml))).toThrow(message);
});
