// Two machines, on one LAN or in two homes, and a server behind a shaped line, in namespaces that have no way out.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from './processes.js';

export const SERVER = '198.18.0.1';
export const SENDER = '192.168.1.2';
const RECEIVER = '192.168.1.3';

const servers = [];
const stop = () => servers.splice(0).forEach((child) => child.kill());

function machine(role) {
  const name = `pk-bench-${process.pid}-${role}`;
  execFileSync('ip', ['netns', 'add', name]);
  process.on('exit', () => execFileSync('ip', ['netns', 'delete', name]));
  const inside = (...command) => ['ip', 'netns', 'exec', name, ...command];
  const sh = (line) => execFileSync('ip', inside('sh', '-ec', line).slice(1), { encoding: 'utf8' });
  sh('ip link set lo up');
  async function serve(command, port) {
    const child = start(inside(...command), 'ignore');
    servers.push(child);
    for (let tries = 0; tries < 600 && child.exitCode === null; tries++) {
      if (sh(`ss -Hltn sport = :${port}`)) return child;
      await sleep(50);
    }
    throw new Error(`${command.join(' ')} did not start`);
  }
  return { name, inside, sh, serve };
}

const shape = (device, megabits = 50) =>
  `tc qdisc add dev ${device} root tbf rate ${megabits}mbit burst 128k latency 50ms`;

export function makeNetwork() {
  process.on('SIGTERM', () => process.exit(143));
  const [router, server, sender, receiver] = ['router', 'server', 'sender', 'receiver'].map(machine);
  const plug = (port, host, address, gateway) => {
    router.sh(`ip link add ${port} up type veth peer name eth0 netns ${host.name}`);
    host.sh(
      `ip address add ${address}/24 dev eth0; ip link set eth0 up; ip route add default via ${gateway}`,
    );
  };
  plug('wan', server, SERVER, '198.18.0.2');
  plug('lan1', sender, SENDER, '192.168.1.1');
  plug('lan2', receiver, RECEIVER, '192.168.1.1');
  router.sh(`
    ip link add lan up type bridge
    ip link set lan1 master lan
    ip link set lan2 master lan
    ip address add 192.168.1.1/24 dev lan
    ip address add 198.18.0.2/24 dev wan
    echo 1 > /proc/sys/net/ipv4/ip_forward
    ${shape('wan')}`);
  server.sh(shape('eth0'));
  /** Silently drops all that the two machines say to each other, or stops doing so. */
  const isolate = (isOn) =>
    ['lan1', 'lan2'].forEach((port) =>
      router.sh(`bridge link set dev ${port} isolated ${isOn ? 'on' : 'off'}`),
    );
  return {
    server,
    sender,
    receiver,
    isolate,
    stop,
    receiverAt: { inside: RECEIVER, outside: RECEIVER },
  };
}

/** Each home has a NAT and a line of 200 Mbit/s, and the server has 20. Only bare TCP has a port forwarded to it. */
export function makeHomes() {
  process.on('SIGTERM', () => process.exit(143));
  const [internet, server] = ['internet', 'far-server'].map(machine);
  const cable = (from, port, to, device, network, megabits) => {
    from.sh(`ip link add ${port} up type veth peer name ${device} netns ${to.name}; ip address add ${network}.254/24 dev ${port}
      echo 1 > /proc/sys/net/ipv4/ip_forward`);
    to.sh(
      `ip address add ${network}.1/24 dev ${device}; ip link set ${device} up; ip route add default via ${network}.254`,
    );
    if (megabits)
      for (const [end, name] of [
        [from, port],
        [to, device],
      ])
        end.sh(shape(name, megabits));
  };
  cable(internet, 'server', server, 'eth0', '198.18.0', 20);
  const [sender, receiver] = [1, 2].map((home) => {
    const [router, host] = [`router${home}`, `home${home}`].map(machine);
    cable(internet, `line${home}`, router, 'wan', `198.18.${home}`, 200);
    cable(router, 'lan', host, 'eth0', `192.168.${home}`);
    router.sh(`nft 'table ip home {
      chain in { type nat hook prerouting priority dstnat; iifname wan tcp dport 4000 dnat to 192.168.${home}.1; }
      chain out { type nat hook postrouting priority srcnat; oifname wan masquerade; }
      chain self { type filter hook input priority filter; iifname wan drop; }
    }'`);
    return host;
  });
  return { server, sender, receiver, stop, receiverAt: { inside: '192.168.2.1', outside: '198.18.2.1' } };
}
