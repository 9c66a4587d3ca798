// Where the direct path is found, and where it is not, on real networks.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MiB, noise } from '../support/bytes.js';
import { join, RELAY, stream, untilUp, world } from '../support/homes.js';
import { behindAnother, cable, filter, namespace, ROUTERS } from '../support/network.js';
import { builtRelease, RELEASES } from '../support/releases.js';
import { launch, machine, ok, PK } from '../support/sandbox.js';
import { file, folder, plant, survey } from '../support/trees.js';

/** A second or two through the relay. */
const SHORT = noise(1.5 * MiB);
const SYN = 'tcp flags & (syn | ack) == syn';
const UNCROSSABLE = ROUTERS['picks ports at random'];

async function served(options?) {
  const made = await world(options);
  await made.host.serve();
  return made;
}

test.each([
  ['IPv4', '10.0.0.1/24', '10.0.0.2/24'],
  ['IPv6', 'fd00::1/64 nodad', 'fd00::2/64 nodad'],
])(
  'on one LAN over %s, a stream and a folder go directly, and no port stays open',
  async (_, ...addresses) => {
    const { homes, userOn, relayed } = await served({ kind: UNCROSSABLE });
    join(homes, ...addresses);
    const [pusher, puller] = homes.map((home) => userOn(home));
    expect(await stream(pusher, [puller], noise(32 * MiB))).toEqual(['direct']);

    const tree = {
      project: folder({ a: file(noise(8 * MiB).toString('hex')), deep: folder({ b: file('b') }) }),
    };
    plant(pusher.home, tree);
    await Promise.all([ok(puller.run(['pull', '-o', 'in/'])), ok(pusher.run(['push', '-wait', 'project']))]);
    expect(survey(puller.path('in'))).toEqual(tree);
    expect(relayed()).toBeLessThan(12 * MiB);
    expect(homes.map((home) => home.sh('ss -Hltn'))).toEqual(['', '']);
  },
);

test('on one LAN with both cores busy, and four other adapters listed first, 20 of 20 go directly', async () => {
  const { routers, homes, userOn } = await served({ kind: UNCROSSABLE });
  // The second machine moves into the first home.
  const [first, second] = [homes[0], namespace()];
  routers[0].sh(`
    ip link add switch up type bridge; ip address flush dev lan; ip link set lan master switch; ip address add 192.168.1.1/24 dev switch`);
  for (const [index, place] of [first, second].entries()) {
    for (const vpn of [1, 2, 3, 4])
      place.sh(
        `ip link add vpn${vpn} up type veth peer name far${vpn}; ip link set far${vpn} up; ip address add 172.2${index}.${vpn}.1/24 dev vpn${vpn}`,
      );
  }
  cable([second, 'eth0', '192.168.1.3/24'], [routers[0], 'lan2', '192.0.2.1/32']);
  routers[0].sh('ip link set lan2 master switch');
  second.sh('ip route add default via 192.168.1.1');
  filter(second, 'input', `iifname eth0 ${SYN} ip daddr != 192.168.1.3 drop`);
  filter(first, 'input', `iifname eth0 ${SYN} drop`);
  for (let core = 0; core < 2; core++)
    launch([process.execPath, '-e', 'for (const end = Date.now() + 3e5; Date.now() < end; );']);
  const [pusher, puller] = [first, second].map((place) => userOn(place));
  const routes = [];
  for (let round = 0; round < 20; round++) routes.push(...(await stream(pusher, [puller])));
  expect(routes).toEqual(Array(20).fill('direct'));
}, 300_000);

test('one reachable end is enough, and each puller takes its own way', async () => {
  const { internet, homes, userOn } = await served({ kind: UNCROSSABLE, megabits: 20 });
  const open = namespace();
  cable([open, 'eth0', '198.18.9.2/24'], [internet, 'line9', '198.18.9.1/24']);
  open.sh('ip route add default via 198.18.9.1');
  const [first, second, reachable] = [...homes, open].map((place) => userOn(place));
  expect(await stream(first, [reachable, second])).toEqual(['direct', 'relay']);
  expect(await stream(reachable, [first, second])).toEqual(['direct', 'direct']);
  expect(await ok(reachable.run(['status']))).toMatch(
    /nat +none on the way to the relay, which sees 198.18.9.2/,
  );
});

describe('between two homes', () => {
  test.each([
    ['drops', 0, ['direct']],
    ['drops', 40, ['direct']],
    // A refusal closes the opening again, so the two packets must pass each other on the line.
    ['refuses', 0, ['direct', 'relay']],
    ['refuses', 40, ['direct']],
    ['has no filter', 0, ['direct', 'relay']],
    ['has no filter', 40, ['direct']],
    ['picks ports at random', 0, ['relay']],
    ['picks ports at random', 40, ['relay']],
  ])('each with a router that %s, at %i ms of round trip: %s', async (kind, roundTrip, expected) => {
    const { homes, userOn } = await served({ kind: ROUTERS[kind], delay: roundTrip / 4 });
    const [pusher, puller] = homes.map((home) => userOn(home));
    const [route] = await stream(pusher, [puller], expected.includes('relay') ? SHORT : undefined);
    expect(expected).toContain(route);
    const seems = kind.includes('random') ? 'changes' : 'keeps';
    expect(await ok(pusher.run(['status']))).toMatch(
      new RegExp(`nat +one that ${seems} ports, seen as 198.18.1.2`),
    );
  });

  test('with one end behind two NATs, and over a WebSocket', async () => {
    const { homes, userOn } = await served({ config: { HttpListen: `${RELAY}:8080` } });
    const ends = [behindAnother(homes[0], 1), homes[1]].map((place) =>
      userOn(place, { Connect: `ws://${RELAY}:8080` }),
    );
    for (const [from, to] of [ends, ends.toReversed()]) expect(await stream(from, [to])).toEqual(['direct']);
  });

  test('over IPv6, behind stateful firewalls, where IPv4 has no way', async () => {
    const { internet, homes, routers, userOn } = await served({ kind: UNCROSSABLE });
    for (const place of [internet, ...routers]) place.sh('echo 1 > /proc/sys/net/ipv6/conf/all/forwarding');
    for (const [at, home] of homes.entries()) {
      const [line, lan] = [`2001:db8:${at + 1}:`, `2001:db8:${at + 1}:1:`];
      internet.sh(
        `ip address add ${line}:1/64 dev line${at + 1} nodad; ip route add ${lan}:/64 via ${line}:2`,
      );
      routers[at].sh(
        `ip address add ${line}:2/64 dev wan nodad; ip address add ${lan}:1/64 dev lan nodad; ip route add default via ${line}:1`,
      );
      home.sh(`ip address add ${lan}:2/64 dev eth0 nodad; ip route add default via ${lan}:1`);
    }
    for (const place of [internet, ...routers, ...homes])
      await expect.poll(() => place.sh('ip address')).not.toContain('tentative');
    const [pusher, puller] = homes.map((home) => userOn(home));
    expect(await stream(pusher, [puller])).toEqual(['direct']);
  });
});

test('one firewall that drops silently is passed, and two leave it to the relay', async () => {
  const { homes, userOn } = await served({ kind: UNCROSSABLE });
  const [pusher, puller] = homes.map((home) => userOn(home));
  join(homes);
  filter(homes[0], 'input', `iifname lan0 ${SYN} drop`);
  expect(await stream(pusher, [puller])).toEqual(['direct']);
  filter(homes[1], 'input', `iifname lan0 ${SYN} drop`);
  expect(await stream(pusher, [puller], SHORT)).toEqual(['relay']);
});

test('a stranger at the address that was given is told nothing, and the relay carries it', async () => {
  const { homes, userOn } = await served({ kind: UNCROSSABLE });
  const neighbour = namespace();
  cable([homes[0], 'lan0', '192.168.2.1/24'], [neighbour, 'lan0', '192.168.2.2/24']);
  neighbour.sh(
    `nft 'add table ip catch'; nft 'add chain ip catch in { type nat hook prerouting priority dstnat; }'; nft 'add rule ip catch in tcp dport 1024-65535 redirect to :1000'`,
  );
  const stranger = machine(undefined, { prefix: neighbour.prefix });
  const script = `require('net').createServer((s) => { s.on('error', () => {}).on('data', (d) => fs.appendFileSync('heard', d)); s.write(Buffer.alloc(49, 1)); }).listen(1000, () => console.log('up'))`;
  await stranger.startCommand([process.execPath, '-e', script]).until('stdout', /up/);
  expect(await stream(userOn(homes[0]), [userOn(homes[1])], noise(3 * MiB))).toEqual(['relay']);
  expect(fs.statSync(stranger.path('heard')).size).toBe(64);
});

test('with a proxy, or without Direct, at either end, there is no direct packet at all', async () => {
  const { host, server, homes, userOn } = await served({ megabits: 20 });
  join(homes);
  host.startCommand(['microsocks', '-i', RELAY, '-p', '1080']);
  await expect.poll(() => server.sh('ss -Hltn')).toContain(':1080');
  for (const home of homes) filter(home, 'output', `meta l4proto { tcp, udp } ip daddr != ${RELAY} counter`);
  const [plain, proxied] = [userOn(homes[0]), userOn(homes[1], { Proxy: `socks5://${RELAY}:1080` })];
  expect([await stream(plain, [proxied], SHORT), await stream(proxied, [plain], SHORT)]).toEqual([
    ['relay'],
    ['relay'],
  ]);
  expect(await stream(plain, [userOn(homes[1], { Direct: undefined })], SHORT)).toEqual([undefined]);
  await Promise.all([
    ok(plain.run(['pull'])),
    ok(userOn(homes[1]).run(['push', '-wait', '-direct=false'], SHORT)),
  ]);
  for (const home of homes) expect(home.sh('nft list ruleset')).toContain('counter packets 0 ');
});

describe.each(RELEASES.filter(({ hasDevices }) => hasDevices))('beside pk $version', (release) => {
  const released = builtRelease(release);
  test.each(['its own', 'today’s'])('streams go directly to and from it, through %s relay', async (whose) => {
    const { homes, userOn } = await served({ program: whose === 'its own' ? released.program : PK });
    join(homes);
    await untilUp(...homes);
    const ends = [userOn(homes[0], {}, released.program), userOn(homes[1])];
    const pairs = [ends, ends.toReversed(), ...(whose === 'its own' ? [[userOn(homes[0]), ends[1]]] : [])];
    // That release tries only once, for 220 ms, which a busy machine can miss.
    for (const [from, to] of pairs)
      await expect.poll(() => stream(from, [to], SHORT), { timeout: 60_000 }).toEqual(['direct']);
  });
});
