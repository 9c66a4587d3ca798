import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { markedChallenge } from '../../protocol/extended/mark.js';
import { clientContext } from '../../src/config/client.js';
import { event, failureOf, noise, text } from '../support/bytes.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { freePort, machine, temporaryFolder } from '../support/sandbox.js';

/** Starts a watch, and resolves once it is watching. */
async function watching(client, options = {}) {
  const ready = event();
  const clips = client.watch({ ...options, onWatching: ready.resolve })[Symbol.asyncIterator]();
  let next = clips.next();
  await ready;
  return {
    async take() {
      const { value } = await (next ?? clips.next());
      next = undefined;
      return value.once ? (await failureOf(value.bytes())).code : text(await value.bytes());
    },
    stop: () => clips.return(),
  };
}

describe.each(['', 'work'])('on channel "%s"', (channel) => {
  test('a burst arrives whole and in order, without the old clip, and a read-once clip is not consumed', async () => {
    const client = (await testRelay({ dataDir: temporaryFolder() })).client({ channel });
    await client.copy('old');
    const watch = await watching(client);
    const burst = Array.from({ length: 30 }, (_, index) => `clip ${index}`);
    for (const content of burst) await client.copy(content);
    await client.copy('secret', { once: true });
    for (const content of [...burst, 'empty']) expect(await watch.take()).toBe(content);
    await watch.stop();
    expect(text(await client.paste())).toBe('secret');
  });

  test('the command waits for a relay, prints each clip, and catches up after a restart', async () => {
    const [listen, dataDir] = [`127.0.0.1:${await freePort()}`, temporaryFolder()];
    const watch = machine({ Connect: listen, Channel: channel }).start(['watch', '-json']);
    await watch.until('stderr', /"reconnecting"/);
    const first = await testRelay({ listen, dataDir });
    await watch.until('stderr', /"watching"/);
    await first.client().copy('one', { channel, keep: 5 });
    await watch.until('stdout', /"one"/);
    await first.stop();

    const meanwhile = await testRelay({ dataDir });
    for (const content of ['two', Buffer.from([0, 1])]) await meanwhile.client().copy(content, { channel });
    await meanwhile.stop();
    await testRelay({ listen, dataDir });
    await watch.until('stdout', /base64/);
    expect(
      watch
        .read('stdout')
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([{ event: 'clip', channel, text: 'one' }, { text: 'two' }, { base64: 'AAE=' }]);
  });
});

test('plain watch ends each clip with a newline', async () => {
  const relay = await testRelay();
  const watch = relay.machine().start(['watch']);
  await relay.until({ clients: 1 });
  for (const content of ['one', 'two\n', '', 'three']) await relay.client().copy(content);
  await expect.poll(() => watch.read('stdout')).toBe('one\ntwo\nthree\n');
});

test('-exec gets the content as input and the facts as variables, in order, and may fail', async () => {
  const relay = await testRelay();
  const user = relay.machine({ Channel: 'work' });
  const watch = user.start([
    'watch',
    '-exec',
    'sleep 0.$((PK_SIZE / 10)); echo "$PK_CHANNEL $PK_DEVICE $PK_TYPE $PK_NAME $(cat)"; [ $PK_SIZE = 1 ]',
  ]);
  await relay.until({ clients: 1 });
  const client = relay.client({ channel: 'work', deviceName: '`touch b`' });
  await client.copy('$(touch a); "', { name: '$(touch c)\0' });
  await client.copy('x');
  await expect
    .poll(() => watch.read('stdout'))
    .toBe('work `touch b` text/plain $(touch c) $(touch a); "\nwork `touch b` text/plain  x\n');
  expect(watch.read('stderr')).toBe('pk: warning: the command exited with 1\n');
  expect(fs.readdirSync(user.home).filter((name) => !name.startsWith('.'))).toEqual([]);
});

test('heartbeats keep a quiet watch up, and show both ends a link that has died in silence', async () => {
  const heartbeat = { interval: 50, silence: 2000 };
  const relay = await testRelay({ limits: { heartbeat } });
  let isDead = false;
  const path = await middlebox(relay.address, (piece, { connection }) =>
    isDead && connection === 0 ? undefined : piece,
  );
  const watch = await watching(
    clientOver({ ...clientContext({ ...keys, connect: path.address }), heartbeat }),
  );
  await expect.poll(() => Math.min(path.seen.client.length, path.seen.relay.length)).toBeGreaterThan(50);
  expect(path.connections()).toBe(1);
  isDead = true;
  await relay.client().copy('missed at first');
  expect(await watch.take()).toBe('missed at first');
  await watch.stop();
  await relay.until({ clients: 0 });
});

test('a command that is interrupted in mid-clip never sees the end of its input', async () => {
  const relay = await testRelay();
  const watch = relay
    .machine()
    .start(['watch', '-exec', 'cat | (echo started; sleep 2; cat > /dev/null; echo whole)']);
  await relay.until({ clients: 1 });
  await relay.client().copy(Buffer.alloc(5_000_000));
  await watch.until('stdout', /started/);
  expect((await watch.kill('SIGTERM')).stdout).toBe('started\n');
});

test('a command can tell a clip with no manifest, and a blob under another key is skipped', async () => {
  const challenge = (psk, hello) =>
    hello.challenge.some(Boolean) ? markedChallenge(psk, hello, noise(16)) : noise(32);
  const relay = await testRelay({ settings: { challenge } });
  const piknik = (more) =>
    clientOver({
      ...clientContext({ ...keys, connect: relay.address, ...more }),
      challenge: () => new Uint8Array(32),
    });
  const watch = relay.machine().start(['watch', '-exec', 'echo "$PK_MANIFEST $(cat)"']);
  await relay.until({ clients: 1 });
  await piknik({ encryptSk: noise(32) }).copy('foreign');
  await piknik().copy('bare');
  await relay.client().copy('described');
  await expect.poll(() => watch.read('stdout')).toBe('0 bare\n1 described\n');
  expect(watch.read('stderr')).toMatch(/^pk: warning: a clip is skipped: .*another EncryptSk.*\n$/);
});
