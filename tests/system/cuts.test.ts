// Streams between two homes while the world changes under them.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { digest, MiB, noise } from '../support/bytes.js';
import { lastEvent, RELAY, untilUp, world } from '../support/homes.js';
import { filter, shape } from '../support/network.js';
import { launch, machine, ok, temporaryFolder } from '../support/sandbox.js';
import { file, folder, plant, survey } from '../support/trees.js';

/** A stream from a pipe that the test writes to. */
async function live(pusher, puller, flags = []) {
  await untilUp(pusher.place, puller.place);
  const [pull, push] = [puller.start(['pull', '-json']), pusher.start(['push', '-wait', '-json', ...flags])];
  const sent = [];
  let [written, arrived] = [0, 0];
  pull.child.stdout.on('data', (piece) => (arrived += piece.length));
  const write = (size = 256 * 1024) => {
    sent.push(randomBytes(size));
    written += size;
    push.child.stdin.write(sent.at(-1));
  };
  const pass = async (size?) => (write(size), expect.poll(() => arrived).toBe(written));
  await pass();
  return {
    push,
    pull,
    write,
    pass,
    /** Until 256 KiB arrive, and the relay's line has not carried them. */
    untilDirect: (relayed) =>
      expect
        .poll(async () => {
          const before = relayed();
          await pass();
          return relayed() - before;
        })
        .toBeLessThan(50_000),
    async finish() {
      push.child.stdin.end();
      const [pushed, pulled] = await Promise.all([push.done, pull.done]);
      expect([pushed.code, pulled.code], pushed.stderr + pulled.stderr).toEqual([0, 0]);
      expect(digest(pulled.bytes)).toBe(digest(Buffer.concat(sent)));
      const [{ routes, directBytes }, { route, ...rest }] = [
        lastEvent(pushed.stdout),
        lastEvent(pulled.stderr),
      ];
      if (route) expect([routes[route], directBytes]).toEqual([1, rest.directBytes]);
      return route;
    },
  };
}

const readdress = (home, index) =>
  home.sh(
    `ip address flush dev eth0; ip address add 192.168.${index}.77/24 dev eth0; ip route add default via 192.168.${index}.1`,
  );

test('tar into a push goes from one home to the other, through kill -9 of the relay and a new address', async () => {
  const { internet, host, homes, userOn, relayed } = await world({ megabits: 4 });
  for (const index of [1, 2]) shape(internet, `line${index}`, 40);
  const relay = await host.serve();
  const [pusher, puller] = homes.map((home) => userOn(home));
  const tree = { big: folder({ a: file(noise(24 * MiB).toString('hex')), b: file('b') }) };
  plant(pusher.home, tree);
  await untilUp(...homes);
  const ends = [puller.sh('mkdir in; pk pull -json | tar x -C in'), pusher.sh('tar c big | pk push -wait')];
  const received = () => Number(homes[1].sh('cat /sys/class/net/eth0/statistics/rx_bytes'));
  await expect.poll(received).toBeGreaterThan(6 * MiB);
  await relay.kill();
  const atTheKill = received();
  await expect.poll(received).toBeGreaterThan(atTheKill + 4 * MiB);
  await host.serve();
  readdress(homes[0], 1);
  await Promise.all(ends.map(ok));
  expect(survey(puller.path('in'))).toEqual(tree);
  expect([lastEvent((await ends[0]).stderr).route, relayed() < 8 * MiB]).toEqual(['direct', true]);
});

test('without Direct, compressed and over a WebSocket, a stream outlives the relay and a new address at each end', async () => {
  const { host, homes, userOn } = await world({ config: { HttpListen: `${RELAY}:8080` }, megabits: 50 });
  const relay = await host.serve();
  const ends = homes.map((home) => userOn(home, { Direct: undefined, Connect: `ws://${RELAY}:8080` }));
  const stream = await live(...ends, ['-compress']);
  stream.write(8 * MiB);
  await relay.kill();
  await host.serve();
  await stream.pass();
  for (const [at, home] of homes.entries()) {
    stream.write(2 * MiB);
    readdress(home, at + 1);
    await stream.pass();
  }
  await stream.finish();
});

test('a direct path that is blocked midway gives the stream back to the relay', async () => {
  const { internet, host, homes, userOn, relayed } = await world();
  await host.serve();
  const stream = await live(...homes.map((home) => userOn(home)));
  await stream.untilDirect(relayed);
  filter(internet, 'forward', 'iifname "line*" oifname "line*" drop');
  await stream.pass();
  expect(await stream.finish()).toBe('relay');
});

test('a direct path that loses every large packet is given up, and not found again', async () => {
  const { internet, host, homes, userOn } = await world();
  await host.serve();
  filter(internet, 'forward', 'iifname "line*" oifname "line*" meta length > 1000 drop');
  filter(internet, 'prerouting', 'ip daddr 198.18.1.2 tcp flags & (syn | ack) == syn counter');
  const stream = await live(...homes.map((home) => userOn(home)));
  for (let round = 0; round < 3; round++) await stream.pass(MiB);
  expect(await stream.finish()).toBe('relay');
  expect(Number(/counter packets (\d+)/.exec(internet.sh('nft list ruleset'))[1])).toBeLessThan(4);
});

test.each(['pusher', 'relay'])(
  'Ctrl-C gets past the chunks that wait on a thin line from the %s',
  async (thin) => {
    const { host, routers, homes, userOn } = await world({ megabits: thin === 'relay' ? 4 : 100 });
    if (thin === 'pusher') shape(routers[0], 'wan', 4);
    await host.serve();
    const stream = await live(...homes.map((home) => userOn(home, { Direct: undefined })));
    await stream.pass(MiB);
    stream.write(16 * MiB);
    await sleep(1000);
    await stream.push.kill('SIGINT');
    expect(lastEvent((await stream.pull.done).stderr).message).toMatch(/the pusher left before the end/);
  },
);

test('a revocation ends a direct stream at both ends', async () => {
  const { host, homes, userOn, relayed } = await world({ config: { DataDir: temporaryFolder() } });
  await host.serve();
  const owner = userOn(homes[0], { DeviceName: 'desk' });
  const lost = { ...machine(undefined, { prefix: homes[1].prefix }), place: homes[1] };
  const invite = owner.start(['invite', '-json']);
  await invite.until('stdout', /"code"/);
  await ok(
    lost.run(['join', RELAY, JSON.parse(invite.read('stdout').split('\n')[0]).code, '-name', 'laptop']),
  );
  await ok(invite.done);
  const stream = await live(owner, { ...lost, start: (args) => lost.start([...args, '-direct']) });
  await stream.untilDirect(relayed);
  await ok(owner.run(['revoke', 'laptop', '-yes']));
  const ends = await Promise.all([stream.push.done, stream.pull.done]);
  expect(ends.map(({ code }) => code)).toEqual([1, 1]);
  expect(ends.map(({ stdout, stderr }, end) => lastEvent(end ? stderr : stderr || stdout).code)).toEqual([
    expect.stringMatching(/stale|no-receivers/),
    expect.stringMatching(/stale|revoked|interrupted/),
  ]);
});

test('on NATS the two ends come back to different relays', async () => {
  const { server, homes, userOn } = await world({ megabits: 50 });
  launch([...server.prefix, '/usr/sbin/nats-server', '-a', '127.0.0.1', '-js', '-sd', temporaryFolder()]);
  await expect.poll(() => server.sh('ss -Hltn')).toContain(':4222');
  const serve = (port) =>
    machine({ Listen: `${RELAY}:${port}`, Nats: 'nats://127.0.0.1:4222' }, { prefix: server.prefix }).serve();
  const relays = [await serve(9000), await serve(9001), await serve(9002)];
  const balance = (...ports) =>
    server.sh(`
      nft flush ruleset; nft 'add table ip lb'; nft 'add chain ip lb in { type nat hook prerouting priority dstnat; }'
      ${ports.map((port, at) => `nft 'add rule ip lb in ip saddr 198.18.${at + 1}.2 tcp dport 8075 dnat to ${RELAY}:${port}'`).join('; ')}`);
  balance(9000, 9000);
  const stream = await live(...homes.map((home) => userOn(home, { Direct: undefined })));
  for (const [dying, ports] of [
    [0, [9001, 9002]],
    [2, [9001, 9001]],
  ]) {
    balance(...ports);
    stream.write(6 * MiB);
    await sleep(200);
    await relays[dying].kill();
    await stream.pass();
  }
  await stream.finish();
});
