import { getEventListeners } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import * as library from '../../src/index.js';
import { collect, digest, event, failureOf, inPieces, MiB, noise, text } from '../support/bytes.js';
import { keys, tcpServer, testRelay } from '../support/relay.js';

const { createClient, generateKeys, PkError, startRelay } = library;

test('exports what docs/library.md promises, and no more', () => {
  expect(Object.keys(library).sort()).toEqual([
    'PkError',
    'createClient',
    'generateKeys',
    'join',
    'loadConfig',
    'parseConfig',
    'receive',
    'receiveStream',
    'recover',
    'sendTo',
    'startRelay',
  ]);
});

test('a program makes keys, starts a relay, copies, pastes, moves and stops it', async () => {
  const fresh = generateKeys();
  const relay = await startRelay({ psk: fresh.psk, signPk: fresh.signPk, listen: '127.0.0.1:0' });
  onTestFinished(() => relay.stop());
  const client = createClient({ ...fresh, connect: relay.address });
  expect(await client.copy('héllo')).toMatchObject({ size: 6 });
  expect(text(await client.paste())).toBe('héllo');
  expect(text(await client.move())).toBe('héllo');
  const error = await failureOf(client.paste());
  expect([error instanceof PkError, error.code]).toEqual([true, 'empty']);
  await relay.stop();
  expect((await failureOf(client.paste())).code).toBe('unreachable');
});

// The sizes straddle the switch to incremental signing, and the spool's move to a file.
test.each([0, 1, MiB - 32, MiB - 31, 4 * MiB - 32, 4 * MiB - 31, 9 * MiB + 5])(
  'a clip of %i bytes comes back whole',
  async (size) => {
    const client = (await testRelay()).client();
    await client.copy(inPieces(noise(size), 300_000));
    expect(digest(await collect(client.pasteStream()))).toBe(digest(noise(size)));
    expect(digest(await collect(client.moveStream()))).toBe(digest(noise(size)));
    expect((await failureOf(client.paste())).code).toBe('empty');
  },
);

test('a whole paste stops at maxBytes', async () => {
  const client = (await testRelay()).client();
  await client.copy('12345');
  expect((await failureOf(client.paste({ maxBytes: 4 }))).code).toBe('too-large');
  expect(text(await client.paste({ maxBytes: 5 }))).toBe('12345');
});

test('progress rises through each phase to the total', async () => {
  const client = (await testRelay()).client();
  const last = {};
  const onProgress = ({ phase, bytes }) => void (last[phase] = bytes);
  await client.copy(noise(3 * MiB), { onProgress });
  await client.paste({ onProgress });
  const blob = 3 * MiB + 32;
  expect(last).toEqual({
    encrypting: 3 * MiB,
    signing: blob,
    sending: 3 * MiB,
    receiving: 3 * MiB,
    writing: 3 * MiB,
  });
});

test('an input that fails, or is not bytes, leaves the previous clip', async () => {
  const client = (await testRelay()).client();
  await client.copy('previous');
  async function* broken() {
    yield noise(2 * MiB);
    throw new Error('disk on fire');
  }
  async function* strings() {
    yield 'text';
  }
  expect(await failureOf(client.copy(broken()))).toMatchObject({
    code: 'input',
    message: 'cannot read the input: disk on fire',
  });
  expect((await failureOf(client.copy(strings()))).code).toBe('input');
  expect(text(await client.paste())).toBe('previous');
});

test('a signal cancels a wait for input, for the relay, and for a stream', async () => {
  const relay = await testRelay();
  const connected = event();
  const silent = await tcpServer(connected.resolve);
  const controller = new AbortController();
  const { signal } = controller;
  const never = { [Symbol.asyncIterator]: () => ({ next: () => event() }) };
  const failures = [
    relay.client().copy(never, { signal }),
    relay.client({ connect: silent }).paste({ signal }),
    relay.client().pull({ signal }),
  ].map(failureOf);
  await Promise.all([connected, relay.until({ waiting: 1 })]);
  controller.abort('enough');
  for (const error of await Promise.all(failures))
    expect(error).toMatchObject({ code: 'aborted', cause: 'enough' });
  await relay.until({ waiting: 0, clients: 0 });
  expect((await failureOf(relay.client().copy('x', { signal }))).code).toBe('aborted');
});

test('finished calls leave no listener on a long-lived signal', async () => {
  const client = (await testRelay()).client();
  const { signal } = new AbortController();
  await client.copy('x', { signal });
  await client.paste({ signal });
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('a client without SignSk can receive, and is told why it cannot send', async () => {
  const relay = await testRelay();
  await relay.client().copy('x');
  const reader = relay.client({ signSk: undefined });
  expect(text(await reader.paste())).toBe('x');
  expect((await failureOf(reader.copy('y'))).message).toMatch(/needs SignSk/);
});

test('a bad configuration is refused before anything connects', async () => {
  expect(() => createClient({ ...keys, psk: new Uint8Array(31) })).toThrow('Psk has 31 bytes');
  expect(() => createClient({ ...keys, timeout: -1 })).toThrow('Timeout must be');
  expect((await failureOf(startRelay({ listen: '127.0.0.1:0' }))).code).toBe('config');
});

test('any number of calls share one signal, with no warning from Node, and leave nothing on it', async () => {
  const relay = await testRelay();
  const controller = new AbortController();
  const { signal } = controller;
  await relay.client().copy('x', { signal });
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  const pulls = Array.from({ length: 12 }, () => failureOf(relay.client().pull({ signal })));
  await relay.until({ waiting: 12 });
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort();
  expect((await Promise.all(pulls)).map(({ code }) => code)).toEqual(Array(12).fill('aborted'));
});
