// Hosts and routers in network namespaces of the test's own. None has a way out of them.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';

export function namespace() {
  const name = `pk-${randomBytes(4).toString('hex')}`;
  execFileSync('ip', ['netns', 'add', name]);
  onTestFinished(() => void execFileSync('ip', ['netns', 'delete', name]));
  const prefix = ['ip', 'netns', 'exec', name];
  const sh = (line) => execFileSync('ip', [...prefix.slice(1), 'sh', '-ec', line], { encoding: 'utf8' });
  sh('ip link set lo up');
  return { name, prefix, sh };
}

/** Joins two namespaces. Each end is `[namespace, interface, address]`. */
export function cable([left, leftName, leftAddress], [right, rightName, rightAddress]) {
  left.sh(`ip link add ${leftName} type veth peer name ${rightName} netns ${right.name}`);
  left.sh(`ip address add ${leftAddress} dev ${leftName}; ip link set ${leftName} up`);
  right.sh(`ip address add ${rightAddress} dev ${rightName}; ip link set ${rightName} up`);
}

/** As `cable`, but it takes `milliseconds` each way. */
export async function longCable(
  [left, leftName, leftAddress],
  [right, rightName, rightAddress],
  milliseconds,
) {
  const line = `dpipe vde_plug tap://${leftName} = wirefilter -d ${milliseconds} = vde_plug tap://${rightName}`;
  // Not by `launch`: dpipe makes a process group of its own, which a session's leader cannot.
  const { pid } = spawn('ip', [...left.prefix.slice(1), ...line.split(' ')], { stdio: 'ignore' });
  onTestFinished(() => void process.kill(-pid, 'SIGKILL'));
  for (const name of [leftName, rightName])
    await expect.poll(() => left.sh('ip -brief link')).toContain(name);
  left.sh(`ip link set ${rightName} netns ${right.name}`);
  left.sh(`ip address add ${leftAddress} dev ${leftName}; ip link set ${leftName} up`);
  right.sh(`ip address add ${rightAddress} dev ${rightName}; ip link set ${rightName} up`);
}

/** What a router does with a packet for itself that nobody asked for, and how it chooses a connection's outside port. */
export const ROUTERS = {
  drops: { unasked: 'drop' },
  refuses: { unasked: 'meta l4proto tcp reject with tcp reset' },
  'has no filter': { unasked: 'accept' },
  'picks ports at random': { unasked: 'drop', ports: 'random' },
};

/** Makes `router` masquerade on `wan`, and let in only the replies to what went out. IPv6 is filtered, and not translated. */
export function masquerade(router, gateway, { unasked, ports = '' } = ROUTERS.drops) {
  router.sh(`
    ip route add default via ${gateway}
    echo 1 > /proc/sys/net/ipv4/ip_forward
    nft 'add table inet home'
    nft 'add chain inet home out { type nat hook postrouting priority srcnat; }'
    nft 'add rule inet home out meta nfproto ipv4 oifname wan masquerade ${ports}'
    nft 'add chain inet home through { type filter hook forward priority filter; }'
    nft 'add rule inet home through iifname wan ct state != { established, related } drop'
    nft 'add chain inet home self { type filter hook input priority filter; }'
    nft 'add rule inet home self meta nfproto ipv4 iifname wan ct state != { established, related } ${unasked}'`);
}

function hostOf(router, index) {
  const host = namespace();
  cable([host, 'eth0', `192.168.${index}.2/24`], [router, 'lan', `192.168.${index}.1/24`]);
  host.sh(`ip route add default via 192.168.${index}.1`);
  return host;
}

/** A host behind its own router, whose line ends at `line<index>` in `internet`. */
export function behindNat(internet, index, kind?) {
  const router = namespace();
  cable([router, 'wan', `198.18.${index}.2/24`], [internet, `line${index}`, `198.18.${index}.1/24`]);
  masquerade(router, `198.18.${index}.1`, kind);
  return { host: hostOf(router, index), router };
}

/** The same, on a line that takes `milliseconds` each way. */
export async function farBehindNat(internet, index, kind, milliseconds) {
  const router = namespace();
  await longCable(
    [router, 'wan', `198.18.${index}.2/24`],
    [internet, `line${index}`, `198.18.${index}.1/24`],
    milliseconds,
  );
  masquerade(router, `198.18.${index}.1`, kind);
  return { host: hostOf(router, index), router };
}

/** Makes `outer` a router too, and gives a host behind both. */
export function behindAnother(outer, index) {
  const host = namespace();
  cable([host, 'eth0', `10.${index}.0.2/24`], [outer, 'lan', `10.${index}.0.1/24`]);
  host.sh(`ip route add default via 10.${index}.0.1`);
  outer.sh('ip link set eth0 down; ip link set eth0 name wan up');
  masquerade(outer, `192.168.${index}.1`);
  return host;
}

export const shape = (place, device, megabits) =>
  place.sh(`tc qdisc replace dev ${device} root tbf rate ${megabits}mbit burst 64k latency 50ms`);

export const filter = (place, hook, rule) =>
  place.sh(
    `nft 'add table inet wall'; nft 'add chain inet wall ${hook} { type filter hook ${hook} priority 0; }'; nft 'add rule inet wall ${hook} ${rule}'`,
  );
