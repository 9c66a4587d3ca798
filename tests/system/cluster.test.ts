// Several relays as one, on real NATS nodes.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../src/index.js';
import { digest, event, failureOf, inPieces, MiB, noise, text } from '../support/bytes.js';
import { leaderOf, natsNodes } from '../support/nats.js';
import { keys, portOf, tcpServer, testRelay, unmarked } from '../support/relay.js';
import { fails, machine, ok, temporaryFolder } from '../support/sandbox.js';

const SLOW = { timeout: 300_000 };

/** A plain TCP balancer, which takes its relays in turn. With `limit`, it cuts a connection that has carried that much. */
function balancer(relays, limit = Infinity) {
  let turn = 0;
  return tcpServer((client) => {
    const upstream = net.connect({
      port: portOf(relays[turn++ % relays.length].address),
      host: '127.0.0.1',
      noDelay: true,
    });
    const cut = () => [client, upstream].forEach((socket) => socket.destroy());
    let carried = 0;
    for (const [from, to] of [
      [client.setNoDelay(), upstream],
      [upstream, client],
    ]) {
      from.on('error', cut).pipe(to);
      from.on('data', ({ length }) => (carried += length) > limit && cut());
    }
  });
}

async function twoRelays(config = {}, second = {}) {
  const [node] = await natsNodes();
  return [
    await testRelay({ nats: node.url, ...config }),
    await testRelay({ nats: node.url, ...config, ...second }),
    node,
  ];
}

async function relayProcess(nodes) {
  const host = machine({
    Nats: nodes.map(({ url }) => url).join(),
    MetricsListen: '127.0.0.1:0',
    SignSk: undefined,
    EncryptSk: undefined,
  });
  const relay = await host.serve();
  const [, metrics] = /(http:\S+)\/metrics/.exec(relay.read('stderr'));
  const health = async () => (await fetch(`${metrics}/healthz`)).status;
  await expect.poll(health).toBe(200);
  return { ...relay, health, client: createClient({ ...keys, connect: relay.address }) };
}

describe('two relays act as one', () => {
  test('for clips, history, watching, expiry and the quota', async () => {
    const [a, b] = await twoRelays({ maxStoreBytes: 5 * MiB });
    const watch = b.machine().start(['watch', '-json']);
    await watch.until('stderr', /watching/);
    const burst = Array.from({ length: 20 }, (_, index) => `clip ${index}`);
    for (const [index, words] of burst.entries()) await [a, b][index % 2].client().copy(words);
    await expect.poll(() => watch.read('stdout').match(/(?<="text":")[^"]+/g)).toEqual(burst);

    await a.client().copy(noise(3 * MiB), { channel: 'work', keep: 3 });
    await b.client().copy('brief', { channel: 'work', ttl: 0.001 });
    expect(digest(await b.client().paste({ channel: 'work', item: 1 }))).toBe(digest(noise(3 * MiB)));
    expect((await failureOf(a.client().paste({ channel: 'work' }))).code).toBe('expired');
    expect((await failureOf(b.client().copy(noise(3 * MiB)))).code).toBe('store-full');
    expect((await b.client().list()).map(({ channel }) => channel)).toEqual(['', 'work']);
  });

  test('for racing movers, piknik’s protocol among them', async () => {
    const [a, b] = await twoRelays({}, unmarked);
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      await from.client().copy('the prize');
      expect(text(await to.client().paste())).toBe('the prize');
      const results = await Promise.allSettled(
        Array.from({ length: 20 }, (_, index) => [a, b][index % 2].client().move()),
      );
      expect(results.filter(({ status }) => status === 'fulfilled').map(({ value }) => text(value))).toEqual([
        'the prize',
      ]);
      const pulled = to.client().pull();
      await to.until({ waiting: 1 });
      await from.client().push(noise(3 * MiB));
      expect(digest(await pulled)).toBe(digest(noise(3 * MiB)));
    }
  });

  test('for resuming, streams with receipts, and pairing', async () => {
    const [a, b] = await twoRelays();
    const client = a.client({ connect: await balancer([a, b], 14 * MiB), channel: 'work' });
    await client.copy(inPieces(noise(40 * MiB), MiB));
    expect(digest(await client.move())).toBe(digest(noise(40 * MiB)));

    const pulls = [a, b, b].map((relay) => relay.client().pull({ channel: 'live' }));
    expect(await a.client().push(noise(8 * MiB), { channel: 'live', receivers: 3 })).toMatchObject({
      confirmed: 3,
    });
    expect((await Promise.all(pulls)).map(digest)).toEqual(Array(3).fill(digest(noise(8 * MiB))));

    const inviter = a.machine().start(['invite', '-json']);
    await inviter.until('stdout', /\n/);
    const { code } = JSON.parse(inviter.read('stdout'));
    await Promise.all([ok(machine().run(['join', b.address, code])), ok(inviter.done)]);
    await fails(machine().run(['join', a.address, code]), /expired or been used/);
  });
});

test('NATS, behind a password and TLS, holds no content and no name', async () => {
  const folder = temporaryFolder();
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => path.join(folder, name));
  execFileSync(
    'openssl',
    [
      'req',
      '-x509',
      '-newkey',
      'ed25519',
      '-nodes',
      '-out',
      cert,
      '-keyout',
      key,
      '-subj',
      '/CN=nats',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
    ],
    { stdio: 'pipe' },
  );
  const [node] = await natsNodes(1, [
    '--user',
    'pk',
    '--pass',
    'p@ss',
    '--tlsverify',
    '--tlscert',
    cert,
    '--tlskey',
    key,
    '--tlscacert',
    cert,
    '-sd',
    folder,
  ]);
  const config = (password, host = '127.0.0.1') => ({
    nats: node.url.replace('nats://127.0.0.1', `tls://pk:${password}@${host}`),
    natsTlsCa: cert,
    natsTlsCert: cert,
    natsTlsKey: key,
  });
  const relay = await testRelay(config('p%40ss'));
  await relay
    .client({ deviceName: 'hidden-device' })
    .copy('hidden-content', { channel: 'hidden-channel', name: 'hidden-file' });
  const files = fs.readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.blk'));
  const held = Buffer.concat(files.map((name) => fs.readFileSync(path.join(folder, name))));
  expect([
    held.includes('manifest'),
    held.includes('hidden'),
    held.includes(Buffer.from('hidden').toString('hex')),
  ]).toEqual([true, false, false]);

  const { log } = await testRelay(config('wrong-secret'));
  expect(log[0].message).toMatch(/Authorization Violation/);
  expect(JSON.stringify(log)).not.toContain('wrong-secret');
  expect((await testRelay(config('p%40ss', 'localhost'))).log[0].message).toMatch(/does not match/);
});

test('a running relay starts afresh when NATS comes back with nothing', async () => {
  const [a, b, node] = await twoRelays();
  for (const channel of ['lost', 'reused', 'reused', 'reused']) await a.client().copy('before', { channel });
  await b.until({ clips: 2 });
  await node.kill();
  fs.rmSync(node.folder, { recursive: true });
  await node.start();
  await a.client().copy('after', { channel: 'reused' });
  await Promise.all([a.until({ clips: 1 }), b.until({ clips: 1 })]);
  expect(await b.client().list()).toMatchObject([{ channel: 'reused', newest: { preview: 'after' } }]);
});

test('a stream that a new NATS leader denies at first is not made a second time', async () => {
  // The test answers for JetStream, whose own moment of doubt is too short to meet at will.
  const [node] = await natsNodes(1, ['-js=false']);
  const leader = await connect({ servers: node.url });
  onTestFinished(() => leader.close());
  const made = [];
  let denials = 3;
  leader.subscribe('$JS.API.STREAM.>', {
    callback(_, request) {
      if (request.subject.includes('CREATE')) made.push(request.subject);
      const isDenied = request.subject.endsWith('INFO.pk_1_data') && denials-- > 0;
      const error = { code: 404, err_code: 10059, description: 'stream not found' };
      request.respond(JSON.stringify(isDenied ? { error } : { config: {}, state: {} }));
    },
  });
  await leader.flush();

  // As the relay starts, and then as it runs: nothing here takes its writes, so it keeps looking for its streams.
  await testRelay({ nats: node.url, natsReplicas: 3 });
  expect(made).toEqual([]);
  denials = 3;
  await expect.poll(() => denials).toBeLessThan(0);
  expect(made).toEqual([]);
});

test('what a killed relay held is released, and the chunks that it left are collected', SLOW, async () => {
  const nodes = await natsNodes();
  const [doomed, other] = [await relayProcess(nodes), await relayProcess(nodes)];
  await doomed.client.copy(noise(30 * MiB), { channel: 'replaced' });
  await other.client.copy(noise(MiB), { channel: 'claimed' });
  const controller = new AbortController();
  const moving = doomed.client.moveStream({ channel: 'claimed', signal: controller.signal });
  await moving[Symbol.asyncIterator]().next();
  const pulled = other.client.pullStream({ channel: 'live' })[Symbol.asyncIterator]();
  async function* oneLine() {
    yield noise(10);
    await event();
  }
  const cutOff = [failureOf(doomed.client.push(oneLine(), { channel: 'live', wait: true }))];
  await pulled.next();
  const waiting = event();
  cutOff.push(failureOf(doomed.client.pull({ channel: 'waited', onWaiting: waiting.resolve })));
  await waiting;
  await doomed.client.copy('small', { channel: 'replaced' });
  await doomed.kill();
  controller.abort();

  expect((await failureOf(other.client.move({ channel: 'claimed' }))).code).toBe('busy');
  expect(digest(await other.client.move({ channel: 'claimed', wait: true }))).toBe(digest(noise(MiB)));
  expect((await failureOf(pulled.next())).code).toBe('interrupted');
  for (const channel of ['live', 'waited']) {
    await expect
      .poll(async () => (await failureOf(other.client.push('x', { channel }))).message, { timeout: 60_000 })
      .toMatch(/nobody is pulling$/);
  }
  await Promise.all(cutOff);
  await expect
    .poll(async () => (await nodes[0].streams()).data.state.bytes, { timeout: 200_000, interval: 1000 })
    .toBeLessThan(10_000);
  expect(text(await other.client.paste({ channel: 'replaced' }))).toBe('small');
});

test(
  'under load, a relay and then the NATS leader are killed: no acknowledged clip is lost, and none is moved twice',
  SLOW,
  async () => {
    const nodes = await natsNodes(3);
    const relays = [await relayProcess(nodes), await relayProcess(nodes)];
    const client = createClient({ ...keys, connect: await balancer(relays), keep: 1000 });
    const [acknowledged, moved, unsure] = [[], [], []];
    let isOver = false;

    const copier = async (name) => {
      for (let index = 0; index < 400 && !isOver; index++) {
        const content = `${name} ${index} `.padEnd(index % 10 === 0 ? 1.5 * MiB : 0);
        await client.copy(content, { channel: name }).then(
          () => acknowledged.push(content.trim()),
          () => {},
        );
        await sleep(60);
      }
    };
    // A move that fails after its content was delivered may or may not have deleted the clip.
    const move = async (through, channel) => {
      const pieces = [];
      try {
        for await (const piece of through.moveStream({
          channel,
          item: 1,
          signal: AbortSignal.timeout(60_000),
        }))
          pieces.push(piece);
        moved.push(text(Buffer.concat(pieces)).trim());
      } catch ({ code }) {
        if (code === 'unconfirmed') unsure.push(text(Buffer.concat(pieces)).trim());
      }
    };
    const mover = async (channel) => {
      for (let round = 0; round < 2000 && !isOver; round++)
        await move(client, channel).then(() => sleep(100));
    };
    const load = Promise.all(['a', 'b'].flatMap((name) => [copier(name), mover(name), mover(name)]));
    const progress = async () => {
      const [copies, moves] = [acknowledged.length, moved.length];
      await expect
        .poll(() => Math.min(acknowledged.length - copies, moved.length - moves), { timeout: 90_000 })
        .toBeGreaterThan(15);
    };

    await progress();
    await relays[0].kill();
    await progress();
    await (await leaderOf(nodes, 'state')).kill();
    await progress();
    isOver = true;
    await load;
    for (const channel of ['a', 'b']) {
      for (let round = 0; round < 2000 && (await relays[1].client.history({ channel })).length > 0; round++)
        await move(relays[1].client, channel);
    }
    expect(moved.length).toBe(new Set(moved).size);
    expect(acknowledged.filter((clip) => !moved.includes(clip) && !unsure.includes(clip))).toEqual([]);
  },
);

test(
  'without a quorum a copy is refused with the reason, /healthz says so, and the relay recovers by itself',
  SLOW,
  async () => {
    const nodes = await natsNodes(3);
    const relay = await relayProcess(nodes);
    const user = machine({ Connect: relay.address });
    await ok(user.run(['copy', '-channel', 'kept'], 'before'));
    for (const down of [nodes.slice(0, 2), nodes.slice(2)]) {
      await Promise.all(down.map((node) => node.kill()));
      await expect.poll(relay.health).toBe(503);
      await fails(user.run(['copy'], 'refused'), /NATS cluster is down or has no quorum/);
    }
    await Promise.all(nodes.map((node) => node.start()));
    await expect.poll(relay.health, { timeout: 90_000 }).toBe(200);
    expect(await ok(user.sh('pk -channel kept && printf " after" | pk copy && pk'))).toBe('before after');
  },
);
