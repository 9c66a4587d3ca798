// Two homes and a relay on a thin line, all inside namespaces.
import { expect } from 'vitest';
import { digest, MiB, noise } from './bytes.js';
import { behindNat, cable, farBehindNat, namespace, shape } from './network.js';
import { machine, ok } from './sandbox.js';

export const RELAY = '198.18.0.2';

/** At 8 Mbit/s, a stream that could go directly has seconds in which to find the way. */
export async function world({ program, kind, delay, config = {}, megabits = 8 } = {}) {
  const [internet, server] = [namespace(), namespace()];
  cable([internet, 'relay', '198.18.0.1/24'], [server, 'eth0', `${RELAY}/24`]);
  internet.sh('echo 1 > /proc/sys/net/ipv4/ip_forward');
  server.sh('ip route add default via 198.18.0.1');
  shape(server, 'eth0', megabits);
  const host = machine(
    { Listen: `${RELAY}:8075`, DataDir: ':memory:', ...config },
    { prefix: server.prefix, program },
  );
  const pairs = [];
  for (const index of [1, 2])
    pairs.push(await (delay ? farBehindNat(internet, index, kind, delay) : behindNat(internet, index, kind)));
  return {
    internet,
    server,
    host,
    homes: pairs.map(({ host }) => host),
    routers: pairs.map(({ router }) => router),
    userOn: (place, config = {}, program?) => ({
      ...machine({ Connect: RELAY, Direct: true, ...config }, { prefix: place.prefix, program }),
      place,
    }),
    /** The bytes that the relay has sent. */
    relayed: () => Number(server.sh('cat /sys/class/net/eth0/statistics/tx_bytes')),
  };
}

export const join = ([left, right], first = '10.0.0.1/24', second = '10.0.0.2/24') =>
  cable([left, 'lan0', first], [right, 'lan0', second]);

/** A link that has just come up is not listed for up to a second. */
export async function untilUp(...places) {
  for (const place of places)
    await expect.poll(() => place.sh('ip -brief link')).not.toMatch(/@\S+ +(?!UP)\w/);
}

export const lastEvent = (lines) => JSON.parse(lines.trim().split('\n').at(-1));

/** The routes that the pusher and each puller report. */
export async function stream(pusher, pullers, content = noise(8 * MiB)) {
  await untilUp(...[pusher, ...pullers].map(({ place }) => place));
  const pulls = pullers.map((puller) => puller.run(['pull', '-json']));
  const pushed = lastEvent(
    await ok(pusher.run(['push', '-json', '-receivers', `${pullers.length}`], content)),
  );
  const pulled = await Promise.all(pulls);
  for (const { bytes, stderr } of pulled) expect(digest(bytes), stderr).toBe(digest(content));
  expect(pushed.confirmed).toBe(pullers.length);
  const routes = pulled.map(({ stderr }) => lastEvent(stderr).route);
  expect(pushed.routes.direct).toBe(routes.filter((route) => route === 'direct').length);
  return routes;
}
