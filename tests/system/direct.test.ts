// The direct path on real networks, all inside namespaces.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { digest, MiB, noise } from '../support/bytes.js';
import { behindNat, cable, namespace } from '../support/network.js';
import { builtRelease, RELEASES } from '../support/releases.js';
import { machine, ok, PK } from '../support/sandbox.js';
import { file, folder, plant, survey } from '../support/trees.js';

const RELAY = '198.18.0.1';
const CONTENT = noise(8 * MiB);

async function world(relayProgram?) {
  const internet = namespace();
  internet.sh(`echo 1 > /proc/sys/net/ipv4/ip_forward; ip address add ${RELAY}/32 dev lo`);
  const host = machine(
    { Listen: `${RELAY}:8075`, DataDir: ':memory:' },
    { prefix: internet.prefix, program: relayProgram },
  );
  await host.serve();
  const userOn = (place, config = {}, program?) => ({
    ...machine({ Connect: RELAY, Direct: true, ...config }, { prefix: place.prefix, program }),
    place,
  });
  const homes = [1, 2].map((index) => behindNat(internet, index).host);
  const relayed = () =>
    Number(
      internet
        .sh('cat /sys/class/net/line[12]/statistics/rx_bytes')
        .split('\n')
        .reduce((sum, each) => sum + Number(each), 0),
    );
  return { internet, host, homes, userOn, relayed };
}

const join = ([left, right], first, second) => cable([left, 'lan0', first], [right, 'lan0', second]);

/** The routes that the pusher and each puller report. */
async function stream(pusher, ...pullers) {
  // A link that has just come up is not listed for up to a second.
  for (const { place } of [pusher, ...pullers])
    await expect.poll(() => place.sh('ip -brief link')).not.toMatch(/@\S+ +(?!UP)\w/);
  const pulls = pullers.map((puller) => puller.run(['pull', '-json']));
  const pushed = JSON.parse(
    await ok(pusher.run(['push', '-json', '-receivers', `${pullers.length}`], CONTENT)),
  );
  const pulled = await Promise.all(pulls);
  for (const { bytes, stderr } of pulled) expect(digest(bytes), stderr).toBe(digest(CONTENT));
  expect(pushed.confirmed).toBe(pullers.length);
  const routes = pulled.map(({ stderr }) => JSON.parse(stderr).route);
  expect(pushed.routes.direct).toBe(routes.filter((route) => route === 'direct').length);
  return routes;
}

const filter = (place, hook, rule) =>
  place.sh(
    `nft 'add table inet wall'; nft 'add chain inet wall ${hook} { type filter hook ${hook} priority 0; }'; nft 'add rule inet wall ${hook} ${rule}'`,
  );
const SYN = 'tcp flags & (syn | ack) == syn';

test.each([
  ['IPv4', '10.0.0.1/24', '10.0.0.2/24'],
  ['IPv6', 'fd00::1/64 nodad', 'fd00::2/64 nodad'],
])('on one LAN over %s, the line carries none of it', async (_, ...addresses) => {
  const { homes, userOn, relayed } = await world();
  join(homes, ...addresses);
  homes[0].sh(
    `ip neigh replace ${addresses[1].split('/')[0]} dev lan0 lladdr ${homes[1].sh('cat /sys/class/net/lan0/address')}`,
  );
  homes[1].sh(
    `ip neigh replace ${addresses[0].split('/')[0]} dev lan0 lladdr ${homes[0].sh('cat /sys/class/net/lan0/address')}`,
  );
  const [pusher, puller] = homes.map((home) => userOn(home));
  expect(await stream(pusher, puller)).toEqual(['direct']);

  const tree = { project: folder({ a: file('a'.repeat(MiB)), deep: folder({ b: file('b') }) }) };
  plant(pusher.home, tree);
  await Promise.all([ok(puller.run(['pull', '-o', 'in/'])), ok(pusher.run(['push', '-wait', 'project']))]);
  expect(survey(puller.path('in'))).toEqual(tree);
  expect(relayed()).toBeLessThan(100_000);
  expect(homes.map((home) => home.sh('ss -Hltn'))).toEqual(['', '']);
});

test('one reachable end is enough, and each puller takes its own way', async () => {
  const { internet, homes, userOn } = await world();
  const open = namespace();
  cable([open, 'eth0', '198.18.9.2/24'], [internet, 'line9', '198.18.9.1/24']);
  open.sh('ip route add default via 198.18.9.1');
  const [first, second, reachable] = [...homes, open].map((place) => userOn(place));
  expect(await stream(first, reachable, second)).toEqual(['direct', 'relay']);
  expect(await stream(reachable, first, second)).toEqual(['direct', 'direct']);
});

test('behind two NATs, or a firewall that drops silently, the relay carries it', async () => {
  const { homes, userOn } = await world();
  const [pusher, puller] = homes.map((home) => userOn(home));
  expect(await stream(pusher, puller)).toEqual(['relay']);
  join(homes, '10.0.0.1/24', '10.0.0.2/24');
  filter(homes[0], 'input', `iifname lan0 ${SYN} drop`);
  expect(await stream(pusher, puller)).toEqual(['direct']);
  filter(homes[1], 'input', `iifname lan0 ${SYN} drop`);
  expect(await stream(pusher, puller)).toEqual(['relay']);
});

test('a stranger at the address that was given is told nothing, and the relay carries it', async () => {
  const { homes, userOn } = await world();
  const neighbour = namespace();
  cable([homes[0], 'lan0', '192.168.2.1/24'], [neighbour, 'lan0', '192.168.2.2/24']);
  neighbour.sh(
    `nft 'add table ip catch'; nft 'add chain ip catch in { type nat hook prerouting priority dstnat; }'; nft 'add rule ip catch in tcp dport 1024-65535 redirect to :1000'`,
  );
  const stranger = machine(undefined, { prefix: neighbour.prefix });
  const script = `require('net').createServer((s) => { s.on('error', () => {}).on('data', (d) => fs.appendFileSync('heard', d)); s.write(Buffer.alloc(49, 1)); }).listen(1000, () => console.log('up'))`;
  await stranger.startCommand([process.execPath, '-e', script]).until('stdout', /up/);
  expect(await stream(...homes.map((home) => userOn(home)))).toEqual(['relay']);
  expect(fs.statSync(stranger.path('heard')).size % 64).toBe(0);
  expect(fs.statSync(stranger.path('heard')).size).toBeLessThan(1000);
});

test('with a proxy, or without Direct, at either end, there is no direct packet at all', async () => {
  const { host, internet, homes, userOn } = await world();
  join(homes, '10.0.0.1/24', '10.0.0.2/24');
  host.startCommand(['microsocks', '-i', RELAY, '-p', '1080']);
  await expect.poll(() => internet.sh('ss -Hltn')).toContain(':1080');
  for (const home of homes) filter(home, 'output', `meta l4proto { tcp, udp } ip daddr != ${RELAY} counter`);
  const [plain, proxied] = [userOn(homes[0]), userOn(homes[1], { Proxy: `socks5://${RELAY}:1080` })];
  expect([await stream(plain, proxied), await stream(proxied, plain)]).toEqual([['relay'], ['relay']]);
  expect(await stream(plain, userOn(homes[1], { Direct: undefined }))).toEqual([undefined]);
  await Promise.all([
    ok(plain.run(['pull'])),
    ok(userOn(homes[1]).run(['push', '-wait', '-direct=false'], 'x')),
  ]);
  for (const home of homes) expect(home.sh('nft list ruleset')).toContain('counter packets 0 ');
});

describe.each(RELEASES.filter(({ hasDevices }) => hasDevices))('beside pk $version', (release) => {
  const released = builtRelease(release);
  test.each(['its own', 'today’s'])('streams go directly to and from it, through %s relay', async (whose) => {
    const { homes, userOn } = await world(whose === 'its own' ? released.program : PK);
    join(homes, '10.0.0.1/24', '10.0.0.2/24');
    const ends = [userOn(homes[0], {}, released.program), userOn(homes[1])];
    // That release tries only once, for 220 ms, which a busy machine can miss.
    for (const [from, to] of [ends, ends.toReversed()])
      await expect.poll(() => stream(from, to), { timeout: 60_000 }).toEqual(['direct']);
  });
});
