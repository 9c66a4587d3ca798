import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { digest, failureOf, MiB, noise, text } from '../support/bytes.js';
import { testRelay, unmarked } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

const objects = (lines) =>
  lines
    .trimEnd()
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

test('channels are apart, NFC and case-sensitive, and chosen by flag, then environment, then file', async () => {
  const relay = await testRelay();
  const user = relay.machine({ Channel: 'file' });
  for (const channel of ['', 'file', 'env', 'café', 'Café'])
    await relay.client().copy(`in ${channel}`, { channel });
  const env = { PK_CHANNEL: 'env' };
  expect(await ok(user.run([]))).toBe('in file');
  expect(await ok(user.run([], '', { env }))).toBe('in env');
  expect(await ok(user.run(['-channel', 'cafe\u0301'], '', { env }))).toBe('in café');
  expect(await ok(user.run(['-channel', ''], '', { env }))).toBe('in ');
  await fails(user.run(['-channel', 'x'.repeat(129)]), /128 bytes at most/);
  await fails(user.run(['-channel', 'a\nb']), /control characters/);

  await ok(user.run(['clear']));
  await fails(user.run([]), /is empty/);
  expect((await ok(user.run(['list']))).split('\n').map((line) => line.split(' ')[0])).toEqual([
    'CHANNEL',
    '(default)',
    'Café',
    'café',
    'env',
    '',
  ]);
});

test.each([0, 1, MiB - 1, MiB, MiB + 1, 30 * MiB])(
  'a named clip of %i bytes comes back whole',
  async (size) => {
    const user = (await testRelay({ dataDir: machine().path('data') })).machine({ Channel: 'work' });
    await ok(user.run(['copy'], noise(size)));
    const { code, bytes } = await user.run(['move']);
    expect([code, digest(bytes)]).toEqual([0, digest(noise(size))]);
  },
);

describe.each(['', 'work'])('on channel "%s"', (Channel) => {
  test('history shows age, device, size, type and preview, and -item pastes from it', async () => {
    const relay = await testRelay();
    const user = relay.machine({ Channel, DeviceName: 'laptop' });
    await ok(user.run(['copy', '-keep', '4'], 'dropped'));
    await ok(user.run(['copy'], 'first\n\x1b[2Jline'));
    await ok(user.run(['copy'], Buffer.from('89504e470d0a1a0a00', 'hex')));
    await ok(user.run(['copy', '-once'], 'secret'));
    await relay.client({ deviceName: '服务器' }).copy('text', { channel: Channel, name: 'a\rb.txt' });
    expect((await ok(user.run(['history']))).replace(/ (now|\d+ s) +/g, ' age  ')).toMatch(
      /^ITEM +AGE +DEVICE +SIZE +TYPE +PREVIEW\n1 +age +服务器 +4 B +text\/plain +\[a\\rb.txt\] text\n2 +age +laptop +6 B +text\/plain +\(read once\)\n3 +age +laptop +9 B +image\/png\n4 +age +laptop +14 B +text\/plain +first\\n\\u001b\[2Jline\n$/,
    );
    expect(await ok(user.run(['paste', '-item', '2']))).toBe('secret');
    await fails(user.run(['paste', '-item', '4']), /no item 4: the history has 3 clips/);
    await fails(user.run(['copy', '-keep', '1001'], 'x'), /from 1 to 1000/);
  });

  test('clear deletes one clip by its item or its id, and never more', async () => {
    const relay = await testRelay();
    const user = relay.machine({ Channel });
    const client = relay.client({ channel: Channel, keep: 10 });
    const sizes = async () => (await client.history()).map(({ size }) => size);
    for (const size of [1, 2, 3]) await client.copy('x'.repeat(size), { once: size === 2 });
    const [third, second] = await client.history();
    expect(objects(await ok(user.run(['clear', '-item', '2', '-json'])))).toEqual([
      { event: 'cleared', channel: Channel, item: 2, id: second.id },
    ]);
    await fails(user.run(['clear', '-item', '3']), /no item 3: the history has 2 clips/);
    for (const item of ['0', '', '-1']) await fails(user.run(['clear', `-item=${item}`]), /whole number/, 2);
    for (const options of [{ id: undefined }, { item: undefined }, { item: 0 }, { id: null }, { id: NaN }])
      expect((await failureOf(client.clear(options))).code).toBe('invalid');
    expect(await sizes()).toEqual([3, 1]);

    await client.copy('four');
    await client.clear(third);
    expect((await failureOf(client.clear({ id: third.id }))).code).toBe('empty');
    expect([await sizes(), text(await client.paste())]).toEqual([[4, 1], 'four']);
  });

  test('-search reads names and whole texts up to 1 MiB, and consumes nothing', async () => {
    const relay = await testRelay();
    const client = relay.client({ channel: Channel, keep: 10 });
    await client.copy(`${'x'.repeat(MiB - 7)}NEEDLÉ`);
    await client.copy(`${'x'.repeat(MiB)}needlé`);
    await client.copy(Buffer.from('\0needlé'));
    await client.copy(noise(10), { name: 'Needlé.bin' });
    await client.copy('hay');
    await client.copy('needlé', { once: true });
    const found = objects(
      await ok(relay.machine({ Channel }).run(['history', '-search', 'needle\u0301', '-json'])),
    );
    expect(found.map(({ item }) => item)).toEqual([3, 6]);
    expect(text(await client.paste())).toBe('needlé');
  });

  test('-ttl is enforced by the relay, and the reader’s TTL by the reader', async () => {
    const relay = await testRelay();
    const user = relay.machine({ Channel });
    await ok(user.run(['copy', '-ttl', '1h30m'], 'x'));
    const [{ time, expires }] = await relay.client().history({ channel: Channel });
    expect(expires - time).toBe(5_400_000);
    expect((await failureOf(relay.client({ ttl: 0.0001 }).move({ channel: Channel }))).code).toBe('expired');
    await ok(user.run(['copy', '-ttl', '0.1'], 'x'));
    await relay.until({ clips: 0 });
    await fails(user.run([]), /has expired/);
    await fails(user.run(['copy', '-ttl', '10x']), /such as 90, 10m/, 2);
  });

  test('-wait returns a clip that is there, waits for one that is not, and outlasts -timeout', async () => {
    const relay = await testRelay();
    const user = relay.machine({ Channel });
    const waiting = user.start(['move', '-wait', '-timeout', '1', '-datatimeout', '1']);
    await relay.until({ clients: 1 });
    await ok(user.sh('sleep 1.5; printf awaited | pk copy'));
    expect(await ok(waiting.done)).toBe('awaited');
    expect(await ok(user.sh('printf there | pk copy && pk paste -wait'))).toBe('there');
  });

  test('a move or a read-once paste whose output fails keeps the clip', async () => {
    const relay = await testRelay();
    const user = relay.machine({ Channel });
    await ok(user.run(['copy', '-once'], noise(5 * MiB)));
    fs.writeFileSync(user.path('taken'), '');
    if (process.platform === 'linux') {
      await fails(user.sh('pk move > /dev/full'), /no space left/);
      await fails(user.sh('pk paste > /dev/full'), /no space left/);
    }
    expect((await user.sh('pk move | head -c 1')).stderr).toBe('');
    await fails(user.run(['move', '-o', 'taken']), /already exists/);
    await ok(user.run(['move', '-o', 'taken', '-force']));
    expect(digest(fs.readFileSync(user.path('taken')))).toBe(digest(noise(5 * MiB)));
    await fails(user.run([]), /is empty/);
  });

  test('push -receivers waits for that many, and exits 0 on their receipts', async () => {
    const relay = await testRelay();
    const user = relay.machine({ Channel });
    const push = user.run(['push', '-receivers', '2', '-json'], noise(3 * MiB));
    const first = user.run(['pull']);
    await relay.until({ waiting: 1, clients: 2 });
    const pulled = await Promise.all([first, user.run(['pull'])]);
    expect(pulled.map(({ bytes }) => digest(bytes))).toEqual(Array(2).fill(digest(noise(3 * MiB))));
    expect(objects(await ok(push))).toEqual([
      { event: 'pushed', channel: Channel, size: 3 * MiB, confirmed: 2, unconfirmed: 0 },
    ]);
  });

  test('a push fails if a puller cannot write, or has another content id', async () => {
    const user = (await testRelay()).machine({ Channel });
    const lines = ['pk pull -cid other', ...(process.platform === 'linux' ? ['pk pull > /dev/full'] : [])];
    for (const line of lines)
      await Promise.all([
        fails(user.sh(line), /content id|no space/),
        fails(user.run(['push', '-wait'], 'x'), /puller/),
      ]);
  });
});

test('streams run on many channels at once, and a line on a named one arrives at once', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  const ends = ['a', 'b', ''].map((channel) => [
    user.start(['pull', '-channel', channel]),
    user.start(['push', '-wait', '-channel', channel]),
  ]);
  for (const [index, [pull, push]] of ends.entries()) {
    push.child.stdin.write(`line ${index}\n`);
    await pull.until('stdout', `line ${index}\n`);
  }
  await relay.until({ streams: 3 });
  for (const [pull, push] of ends) await Promise.all([push.child.stdin.end(), ok(push.done), ok(pull.done)]);
});

test('refusals come with their reasons', async () => {
  const relay = await testRelay({ maxClipBytes: 2 * MiB, maxStoreBytes: 3 * MiB, maxClients: 2 });
  const user = relay.machine();
  for (const channel of ['', 'a'])
    await fails(user.run(['copy', '-channel', channel], noise(30 * MiB)), /limit of 2 MiB/);
  await ok(user.run(['copy'], noise((1.9 * MiB) | 0)));
  await fails(
    user.run(['copy', '-channel', 'a'], noise((1.9 * MiB) | 0)),
    /store is full: MaxStoreBytes allows 3 MiB/,
  );
  await relay.until({ clients: 0 });
  for (let i = 0; i < 2; i++) user.start(['pull']);
  await relay.until({ waiting: 2 });
  await fails(user.run([]), /all the clients that -maxclients allows: 2\. Try again/);
});

test('-json reports on standard output, or on standard error beside content, and errors have codes', async () => {
  const relay = await testRelay();
  const user = relay.machine({ DeviceName: 'laptop', Channel: 'work' });
  const json = async (args, input?) => {
    const { code, stdout, stderr } = await user.run([...args, '-json'], input);
    return { code, stdout: stdout.startsWith('{') ? objects(stdout) : stdout, stderr: objects(stderr) };
  };
  const iso = expect.stringMatching(/^\d{4}-.*Z$/);
  const clip = {
    channel: 'work',
    size: 2,
    time: iso,
    expires: iso,
    once: false,
    device: 'laptop',
    type: 'text/plain',
  };
  const reports = (...stdout) => ({ code: 0, stdout, stderr: [] });

  expect(await json(['copy'], 'hi')).toEqual(reports({ event: 'copied', channel: 'work', size: 2 }));
  expect(await json(['paste'])).toEqual({ code: 0, stdout: 'hi', stderr: [{ event: 'pasted', ...clip }] });
  expect(await json(['history'])).toEqual(
    reports({ event: 'clip', item: 1, id: expect.any(Number), ...clip, preview: 'hi' }),
  );
  expect(await json(['list'])).toEqual(
    reports({
      event: 'channel',
      channel: 'work',
      clips: 1,
      bytes: 71,
      keep: 1,
      newest: { ...clip, preview: 'hi' },
    }),
  );
  expect((await json(['move', '-o', 'out'])).stdout).toMatchObject([{ event: 'moved', ...clip }]);
  expect(await json(['clear'])).toEqual(reports({ event: 'cleared', channel: 'work' }));
  expect((await json(['version'])).stdout).toMatchObject([{ event: 'version', protocol: 7, extended: 1 }]);
  expect((await json(['genkeys'])).stdout).toMatchObject([
    { event: 'keys', Psk: expect.stringMatching(/^\w{64}$/) },
  ]);
  for (const [args, code, exit] of [
    [['paste'], 'empty', 1],
    [['-nonsense'], 'usage', 2],
    [['-config', 'absent'], 'config', 1],
  ]) {
    expect(await json(args)).toEqual({
      code: exit,
      stdout: '',
      stderr: [{ event: 'error', code, message: expect.any(String) }],
    });
  }
});

describe('through a relay that speaks only piknik’s protocol', () => {
  test.each([
    'copy -channel a',
    'copy -once',
    'copy -ttl 5',
    'copy -keep 2',
    'paste -channel a',
    'paste -item 1',
    'paste -wait',
    'push -wait',
    'pull -channel a',
    'list',
    'history',
    'clear',
    'clear -item 1',
    'watch',
  ])('%s says that the relay is piknik', async (line) => {
    const relay = await testRelay(unmarked);
    await relay.client().copy('kept');
    await fails(relay.machine().run(line.split(' '), 'x'), /the relay is piknik, and .* needs a pk relay/);
    expect(text(await relay.client().paste())).toBe('kept');
  });

  test('a move whose output fails stores the clip again, unless a newer one is there', async () => {
    const relay = await testRelay(unmarked);
    const client = relay.client();
    await client.copy(noise(5 * MiB));
    await fails(relay.machine({ EncryptSkID: 5 }).run(['move']), /EncryptSkID.*has been stored again/);
    expect((await relay.machine().sh('pk move | head -c 1')).stderr).toMatch(/has been stored again/);

    const pieces = client.moveStream()[Symbol.asyncIterator]();
    expect(digest((await pieces.next()).value.subarray(0, 100))).toBe(digest(noise(100)));
    await client.copy('newer');
    await pieces.return();
    expect(text(await client.paste())).toBe('newer');
  });
});
