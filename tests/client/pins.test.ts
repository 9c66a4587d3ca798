import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { folded } from '../../client/clips/history.js';
import { DAY } from '../../protocol/units.js';
import { text } from '../support/bytes.js';
import { asDevice, lastingRelay } from '../support/devices.js';
import { testRelay } from '../support/relay.js';
import { fails, ok, ROOT, temporaryFolder } from '../support/sandbox.js';

const previews = async (client, options = {}) =>
  (await client.history({ pinned: true, ...options })).map(({ preview }) => preview);

test('a pin outlasts the depth, a clearing, the time to live and a change of keys', async () => {
  const relay = await lastingRelay();
  const desk = asDevice(relay.machine());
  const laptop = await desk.invite('laptop');
  await desk.client().copy('address', { name: 'home.txt', ttl: 60 });
  expect(await desk.client().pin({ item: 1 })).toMatchObject({ pinned: true, item: 1, name: 'home.txt' });
  await desk.client().copy('later');
  await desk.client().clear();
  await desk.client().rotate();

  const tablet = await desk.invite('tablet');
  for (const device of [laptop, tablet]) expect(await device.paste({ pinned: true })).toBe('address');
  expect(await laptop.client().list()).toEqual([]);
  // Pinning a pin moves it under the present keys.
  expect(await laptop.client().history({ pinned: true })).toMatchObject([{ retired: true }]);
  await laptop.client().pin({ item: 1, pinned: true });
  expect((await desk.client().history({ pinned: true })).map(({ retired }) => retired)).toEqual([undefined]);
});

test("a pin is still read years after the reader's TTL, and a clip is not", async () => {
  const relay = await testRelay();
  const device = asDevice(relay.machine());
  await device.client().copy('address');
  await device.client().pin({ item: 1 });
  const later = device.client({ now: () => Date.now() + 4000 * DAY });
  expect([await later.history(), text(await later.paste({ pinned: true }))]).toEqual([[], 'address']);
});

test('an equal pin is replaced, and what cannot be a pin costs none', async () => {
  const client = (await testRelay()).client({ keep: 2 });
  for (const content of ['one', 'two', 'six', 'one']) {
    await client.copy(content);
    await client.pin({ item: 1 });
  }
  await client.copy('secret', { once: true });
  await expect(client.pin({ item: 1 })).rejects.toThrow('read-once');
  expect(text(await client.paste())).toBe('secret');
  await client.copy('');
  await expect(client.pin({ item: 1 })).rejects.toThrow('empty clip');
  await expect(client.pin({ item: 9 })).rejects.toMatchObject({ code: 'empty' });
  await expect(client.pin({})).rejects.toMatchObject({ code: 'empty' });
  await expect(client.unpin({ id: undefined })).rejects.toMatchObject({ code: 'invalid' });
  expect(await previews(client)).toEqual(['one', 'six', 'two']);
  expect(await previews(client, { channel: 'work' })).toEqual([]);
  await client.unpin({ item: 2 });
  expect(await previews(client)).toEqual(['one', 'two']);
});

test("the command pins, finds, pastes and unpins, and tells the relay's MaxAge", async () => {
  const relay = await testRelay({ maxAge: 3600 });
  const user = relay.machine({ Channel: 'work' });
  await relay.client({ channel: 'work' }).copy('Café');
  const told = /relay deletes a pin 60 min after it was made \(MaxAge\)/;
  expect(await user.run(['history', '-pin', '1'])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(told),
  });
  await relay.client({ channel: 'work' }).copy('later');
  const { stdout, stderr } = await user.run(['history', '-pinned', '-search', 'CAFE']);
  expect([stdout, stderr]).toEqual([expect.stringMatching(/^1 .*Café$/m), expect.stringMatching(told)]);
  expect(await ok(user.run(['paste', '-pinned']))).toBe('Café');
  await ok(user.run(['history', '-unpin', '1']));
  await fails(user.run(['history', '-unpin', '1']), /no such pin/);
});

test('a search ignores accents, and keeps the marks that make another letter', () => {
  expect(['Crème Brûlée', 'cre\u0300me', 'Straße', 'Łódź', 'İzmir', 'Việt', 'ΟΔΌΣ'].map(folded)).toEqual([
    'creme brulee',
    'creme',
    'strasse',
    'lodz',
    'izmir',
    'viet',
    'οδοσ',
  ]);
  for (const word of ['が', '한글', 'कि']) expect(folded(word)).toBe(word);
});

test('pins are a frozen format', async () => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(ROOT, 'tests', 'fixtures', 'pins-v1'), dataDir, { recursive: true });
  const client = (await testRelay({ dataDir })).client();
  expect(text(await client.paste({ pinned: true }))).toBe('on the default channel');
  expect(await previews(client, { channel: 'work' })).toEqual(['on work']);
});
