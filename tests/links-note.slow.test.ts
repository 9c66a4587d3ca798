// -note and -wait, on the built command.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { openWords } from '../protocol/sealing/link-words.js';
import { lastingRelay } from './support/devices.js';
import { testRelay } from './support/relay.js';
import { fails, machine, ok, ROOT } from './support/sandbox.js';

const FILE = `${ROOT}/LICENSE`;
const reports = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('-wait outlasts a restart of the relay, and -json carries the note at both ends', async () => {
  const relay = await lastingRelay();
  const sender = relay.machine().start(['send', '-wait', '-json', '-note', 'from Sam', FILE]);
  await sender.until('stdout', /\n/);
  const [{ link, id }] = reports(sender.read('stdout'));
  await relay.restart();
  expect(reports(await ok(machine().run(['receive', '-json', '-o', 'got', link])))).toMatchObject([
    { event: 'received', note: 'from Sam' },
  ]);
  expect(reports(await ok(sender.done))).toMatchObject([
    { event: 'sent', note: 'from Sam' },
    { event: 'fetched', id },
  ]);

  const request = (await ok(relay.machine().run(['request', '-note', 'your scan']))).trim();
  expect(reports(await ok(machine().run(['send', '-json', '-to', request], 'x')))).toEqual([
    { event: 'uploaded', size: 1, note: 'your scan' },
  ]);
});

test('-wait fails if the link expires, and Ctrl-C leaves the link', async () => {
  const owner = (await testRelay()).machine();
  const expired = await owner.run(['send', '-wait', '-ttl', '1'], 'x');
  expect([expired.code, expired.stderr]).toEqual([
    1,
    expect.stringMatching(/expired, and nobody had confirmed/),
  ]);
  const sender = owner.start(['send', '-wait', FILE]);
  await sender.until('stdout', /\n/);
  expect((await sender.kill('SIGINT')).code).not.toBe(0);
  expect(await ok(machine().run(['receive', sender.read('stdout').trim()]))).toBe(
    fs.readFileSync(FILE, 'utf8'),
  );
  await fails(owner.run(['send', '-note', 'x'.repeat(1001)], 'x'), /1000 bytes at most/);
});

test("a request's frozen note opens, and an altered one does not", () => {
  const frozen = JSON.parse(fs.readFileSync(`${ROOT}/tests/fixtures/link-words-v1.json`, 'utf8'));
  const [secret, sealed] = [frozen.secret, frozen.sealed].map((hex) => Buffer.from(hex, 'hex'));
  expect(openWords(secret, sealed)).toBe(frozen.note);
  sealed[30] ^= 1;
  expect(() => openWords(secret, sealed)).toThrow(/altered/);
});
