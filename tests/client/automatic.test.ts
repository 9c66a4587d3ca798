import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { noise, text } from '../support/bytes.js';
import { keys, testRelay, unmarked } from '../support/relay.js';
import { temporaryFolder } from '../support/sandbox.js';

const automatic = true;
const sizes = async (client) => (await client.history()).map(({ size }) => size);

describe.each(['', 'work'])('on channel "%s"', (channel) => {
  test.each([
    ['a file', 'kept', { name: 'a.txt', file: {} }],
    ['a folder', 'kept', { file: { archive: true } }],
    ['a read-once clip', 'kept', { once: true }],
    ['a file from a pipe', noise(4), {}],
  ])('automatic copies leave %s in the history, over a restart too', async (_, content, options) => {
    const dataDir = temporaryFolder();
    const first = await testRelay({ dataDir });
    await first.client({ channel }).copy(content, options);
    for (const each of ['a', 'bb']) await first.client({ channel }).copy(each, { automatic });
    await first.stop();

    const client = (await testRelay({ dataDir })).client({ channel });
    expect([await sizes(client), text(await client.paste())]).toEqual([[2, 4], 'bb']);
    expect(Buffer.from(await client.paste({ item: 2 }))).toEqual(Buffer.from(content));
    await client.copy('on purpose');
    expect(await sizes(client)).toEqual([10]);
  });

  test('an automatic copy replaces a plain text, and an automatic image', async () => {
    const client = (await testRelay()).client({ channel });
    await client.copy('a password');
    await client.copy(noise(3), { automatic, name: 'shot.png' });
    await client.copy('a', { automatic });
    expect(await sizes(client)).toEqual([1]);
  });
});

test('a key that may only write replaces no deliberate clip, and piknik’s relay takes an automatic copy', async () => {
  const psk = randomBytes(32);
  const relay = await testRelay({ access: [{ name: 'writer', psk, signPk: keys.signPk, allow: 'write' }] });
  await relay.client().copy('kept');
  for (const each of ['a', 'bb']) await relay.client({ psk }).copy(each, { automatic });
  expect(await sizes(relay.client())).toEqual([2, 4]);

  const client = (await testRelay(unmarked)).client();
  await client.copy('a', { automatic });
  expect(text(await client.paste())).toBe('a');
});
