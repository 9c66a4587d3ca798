// Hosts and routers in network namespaces of the test's own. None has a way out of them.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { onTestFinished } from 'vitest';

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

/** A host behind its own masquerading router, which lets in only the replies to what went out. */
export function behindNat(internet, index) {
  const [host, router] = [namespace(), namespace()];
  cable([host, 'eth0', `192.168.${index}.2/24`], [router, 'lan', `192.168.${index}.1/24`]);
  cable([router, 'wan', `198.18.${index}.2/24`], [internet, `line${index}`, `198.18.${index}.1/24`]);
  host.sh(`ip route add default via 192.168.${index}.1`);
  router.sh(`
    ip route add default via 198.18.${index}.1
    echo 1 > /proc/sys/net/ipv4/ip_forward
    nft 'add table ip home'
    nft 'add chain ip home out { type nat hook postrouting priority srcnat; }'
    nft 'add rule ip home out oifname wan masquerade'
    nft 'add chain ip home through { type filter hook forward priority filter; }'
    nft 'add rule ip home through iifname wan ct state != { established, related } drop'`);
  return { host, router };
}
