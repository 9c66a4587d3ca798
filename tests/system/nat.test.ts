// Two clients behind separate NATs, which can reach the relay and not each other.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { digest, MiB, noise } from '../support/bytes.js';
import { behindNat, namespace } from '../support/network.js';
import { machine, ok } from '../support/sandbox.js';

async function world() {
  const internet = namespace();
  internet.sh('echo 1 > /proc/sys/net/ipv4/ip_forward; ip address add 198.18.0.1/32 dev lo');
  const homes = [1, 2].map((index) => behindNat(internet, index));
  const relay = await machine(
    { Listen: '198.18.0.1:8075', DataDir: 'data' },
    { prefix: internet.prefix },
  ).serve();
  const [first, second] = homes.map(({ host, router }) => ({
    ...machine({ Connect: relay.address }, { prefix: host.prefix }),
    router,
  }));
  const untilStatus = (pattern) =>
    expect
      .poll(() => (relay.child.kill('SIGUSR2'), relay.read('stderr').trimEnd().split('\n').at(-1)), {
        interval: 200,
      })
      .toMatch(pattern);
  return { first, second, untilStatus };
}

async function exchangeEverything(sender, receiver) {
  for (const channel of ['', 'work']) {
    await ok(sender.run(['copy', '-channel', channel], noise(2 * MiB)));
    expect(digest((await receiver.run(['move', '-channel', channel])).bytes)).toBe(digest(noise(2 * MiB)));
    const [pulled] = await Promise.all([
      receiver.run(['pull', '-channel', channel]),
      ok(sender.run(['push', '-wait', '-channel', channel], noise(MiB))),
    ]);
    expect(digest(pulled.bytes)).toBe(digest(noise(MiB)));
  }
}

test('they copy, paste and stream, also after a link was down and came back with another address', async () => {
  const { first, second, untilStatus } = await world();
  await second.serve(['-listen', '192.168.2.2:9000', '-datadir', ':memory:']);
  await ok(second.run(['copy', '-connect', '192.168.2.2:9000'], 'x'));
  for (const address of ['192.168.2.2:9000', '198.18.2.2:9000']) {
    expect((await first.run(['-connect', address, '-timeout', '1'])).stderr).toMatch(
      /cannot reach|did not answer/,
    );
  }
  await exchangeEverything(first, second);

  const content = noise(50 * MiB);
  const copy = first.start(['copy', '-channel', 'large']);
  const waiting = first.start(['paste', '-wait', '-channel', 'awaited']);
  await new Promise((resolve) => copy.child.stdin.write(content.subarray(0, 30 * MiB), resolve));
  await untilStatus(/status: 2 clients/);
  first.router.sh('ip link set wan down; ip address flush dev wan');
  copy.child.stdin.end(content.subarray(30 * MiB));
  await ok(second.run(['copy', '-channel', 'awaited'], 'sent meanwhile'));
  await sleep(2000);
  first.router.sh(
    'ip address add 198.18.1.3/24 dev wan; ip link set wan up; ip route add default via 198.18.1.1',
  );

  await ok(copy.done);
  expect(await ok(waiting.done)).toBe('sent meanwhile');
  expect(digest((await second.run(['-channel', 'large'])).bytes)).toBe(digest(content));
  await exchangeEverything(second, first);
});

test('keep-alives hold a NAT mapping open under a pull, a watch and a waiting paste', async () => {
  const { first, second, untilStatus } = await world();
  first.router.sh(
    'echo 20 > /proc/sys/net/netfilter/nf_conntrack_tcp_timeout_established; echo 0 > /proc/sys/net/netfilter/nf_conntrack_tcp_loose',
  );
  const [pull, paste, watch] = [['pull'], ['paste', '-wait'], ['watch', '-json']].map((args) =>
    first.start(args),
  );
  await untilStatus(/status: 3 clients.*1 waiting puller/);
  const ports = () =>
    first
      .startCommand(['ss', '-Htn', 'state', 'established'])
      .done.then(({ stdout }) => stdout.match(/192\S+/g).sort());
  const before = await ports();
  await sleep(35_000);
  expect(await ports()).toEqual(before);

  await ok(second.sh('echo clip | pk copy && echo stream | pk push'));
  expect([await ok(pull.done), await ok(paste.done)]).toEqual(['stream\n', 'clip\n']);
  await watch.until('stdout', /clip/);
  expect(watch.read('stderr')).not.toContain('reconnecting');
});
