import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { PkError } from '../../src/index.js';
import { digest, event, failureOf, flipped, inPieces, MiB, noise, text } from '../support/bytes.js';
import { middlebox, testRelay, unmarked } from '../support/relay.js';
import { fails, freePort, machine, ok, temporaryFolder } from '../support/sandbox.js';

const CONTENT = noise(40 * MiB + 7);
const sizeOf = (pieces) => pieces.reduce((sum, piece) => sum + piece.length, 0);

/** A path that cuts its first connections once `limit` bytes have gone one way. */
const cutting = (address, limit, times = Infinity) =>
  middlebox(address, (piece, { offset, connection, cut }) =>
    connection < times && offset + piece.length > limit ? cut() : piece,
  );

/** A path that loses the first connection's relay bytes once `isLate()`, and then cuts it. */
const losingTheAnswer = (address, isLate) =>
  middlebox(address, (piece, { from, offset, connection, cut }) =>
    connection === 0 && from === 'relay' && isLate(offset) ? cut() : piece,
  );

test('a copy from a pipe, and a move, go on over a link that is cut again and again', async () => {
  const relay = await testRelay({ dataDir: temporaryFolder() });
  const path = await cutting(relay.address, 9 * MiB);
  const retries = [];
  const client = relay.client({ connect: path.address, channel: 'work' });
  await client.copy(inPieces(CONTENT, 70_000), { onRetry: ({ message }) => retries.push(message) });
  expect(digest(await client.move())).toBe(digest(CONTENT));
  expect(retries[0]).toMatch(/was cut after [\d.]+ MiB/);
  expect(path.connections()).toBeGreaterThanOrEqual(10);
  await relay.until({ clips: 0, bytes: 0 });
});

test('a copy and a move go on after their relay is killed and restarted', async () => {
  const host = machine({ Listen: `127.0.0.1:${await freePort()}`, DataDir: 'data' });
  let relay = await host.serve();
  const restart = async () => {
    await relay.kill();
    relay = await host.serve();
  };
  const user = machine({ Connect: relay.address, Channel: 'work' });

  // More than the client keeps, so that it must go on from what the relay has.
  const copy = user.start(['copy']);
  await new Promise((resolve) => copy.child.stdin.write(CONTENT.subarray(0, 35 * MiB), resolve));
  await restart();
  copy.child.stdin.end(CONTENT.subarray(35 * MiB));
  await ok(copy.done);

  const move = user.start(['move']);
  await new Promise((resolve) => move.child.stdout.once('data', () => resolve(move.child.stdout.pause())));
  await restart();
  move.child.stdout.resume();
  const { code, bytes } = await move.done;
  expect([code, digest(bytes)]).toEqual([0, digest(CONTENT)]);
  await fails(user.run([]), /is empty/);
});

test('a copy fails, and seals nothing twice, when the relay has lost what it acknowledged', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const first = await testRelay({ listen });
  async function* input() {
    yield CONTENT;
    await first.stop();
    await testRelay({ listen });
  }
  expect((await failureOf(first.client().copy(input(), { channel: 'work' }))).code).toBe('not-stored');
});

test('a copy that is cancelled leaves nothing on the relay', async () => {
  const relay = await testRelay({ dataDir: temporaryFolder() });
  const controller = new AbortController();
  async function* input() {
    yield CONTENT;
    controller.abort();
    await event();
  }
  expect(
    (await failureOf(relay.client().copy(input(), { channel: 'work', signal: controller.signal }))).code,
  ).toBe('aborted');
  await relay.until({ bytes: 0, clients: 0 });
});

describe.each(['', 'work'])('on channel "%s"', (channel) => {
  test('a copy whose answer is lost is stored once', async () => {
    const relay = await testRelay();
    const path = await losingTheAnswer(relay.address, (offset) => offset > 0);
    await relay.client({ connect: path.address }).copy('x', { channel, keep: 5 });
    expect([path.connections(), (await relay.client().history({ channel })).length]).toEqual([2, 1]);
  });

  test('a move whose answer is lost still succeeds', async () => {
    const relay = await testRelay();
    await relay.client().copy('x', { channel });
    let isWritten = false;
    const path = await losingTheAnswer(relay.address, () => isWritten && path.seen.client.length > 2);
    for await (const piece of relay.client({ connect: path.address }).moveStream({ channel }))
      isWritten = text(piece) === 'x';
    expect([isWritten, path.connections()]).toEqual([true, 2]);
  });

  test('it gives up after its time without progress, and says so', async () => {
    const relay = await testRelay();
    // A named channel gains nothing from less than a chunk, and the default one from less than its request.
    const path = await cutting(relay.address, channel ? MiB / 2 : 200);
    const error = await failureOf(
      relay.client({ connect: path.address, dataTimeout: 1 }).copy(noise(2 * MiB), { channel }),
    );
    expect(error.message).toMatch(/was cut.*tried again for 1 s, without progress/);
  });
});

test.each([
  ['pk', {}],
  ['piknik', unmarked],
])('on the default channel of a %s relay, a cut copy or paste is tried again', async (_, options) => {
  const relay = await testRelay(options);
  await relay.client({ connect: (await cutting(relay.address, MiB, 1)).address }).copy(noise(6 * MiB));
  expect(
    digest(await relay.client({ connect: (await cutting(relay.address, MiB, 1)).address }).paste()),
  ).toBe(digest(noise(6 * MiB)));
});

describe('an interrupted paste -o FILE', () => {
  async function interrupted() {
    const relay = await testRelay();
    await relay.client().copy(CONTENT, { channel: 'work' });
    const stalling = await middlebox(relay.address, (piece, { offset }) =>
      offset > 32 * MiB ? undefined : piece,
    );
    const user = relay.machine({ Channel: 'work' });
    const paste = user.start(['paste', '-o', 'out', '-connect', stalling.address]);
    const leftovers = () =>
      fs
        .readdirSync(user.home)
        .filter((name) => name.startsWith('.pk-'))
        .sort()
        .map((name) => user.path(name));
    await expect
      .poll(() => leftovers()[0] && fs.statSync(leftovers()[0]).size)
      .toBeGreaterThanOrEqual(31 * MiB);
    const again = async () => {
      const counted = await middlebox(relay.address);
      await ok(user.run(['paste', '-o', 'out', '-connect', counted.address]));
      expect(leftovers()).toEqual([]);
      return {
        digest: digest(fs.readFileSync(user.path('out'))),
        connections: counted.connections(),
        fetched: sizeOf(counted.seen.relay),
      };
    };
    return { relay, user, paste, leftovers, again };
  }

  test.each(['SIGKILL', 'SIGINT'])('goes on from what it had, after %s', async (signal) => {
    const { user, paste, again } = await interrupted();
    await paste.kill(signal);
    expect(fs.existsSync(user.path('out'))).toBe(false);
    const result = await again();
    expect([result.digest, result.connections]).toEqual([digest(CONTENT), 2]);
    expect(result.fetched).toBeLessThan(CONTENT.length);
  });

  test('trusts nothing on the disk that does not verify', async () => {
    const { paste, leftovers, again } = await interrupted();
    await paste.kill();
    fs.writeFileSync(leftovers()[0], flipped(fs.readFileSync(leftovers()[0]), 5 * MiB));
    expect((await again()).digest).toBe(digest(CONTENT));
  });

  test.each([
    ['content', 0],
    ['signatures', 1],
  ])('adopts nothing whose %s others could open', async (_, index) => {
    const { paste, leftovers, again } = await interrupted();
    await paste.kill();
    fs.chmodSync(leftovers()[index], 0o666);
    const held = fs.openSync(leftovers()[0], 'r');
    onTestFinished(() => fs.closeSync(held));
    expect(await again()).toMatchObject({ digest: digest(CONTENT), connections: 1 });
    expect(fs.fstatSync(held).nlink).toBe(0);
  });

  test('starts afresh when the clip is another', async () => {
    const { relay, paste, again } = await interrupted();
    await paste.kill();
    await relay.client().copy(CONTENT.subarray(0, 2 * MiB), { channel: 'work' });
    expect((await again()).digest).toBe(digest(CONTENT.subarray(0, 2 * MiB)));
  });
});

test('a cut in the input’s own connection fails the copy, and is not tried again', async () => {
  async function* input() {
    yield noise(2 * MiB);
    throw new PkError('connection-lost', 'the source was cut');
  }
  expect((await failureOf((await testRelay()).client().copy(input(), { channel: 'work' }))).code).toBe(
    'input',
  );
});
