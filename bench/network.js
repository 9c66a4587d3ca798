// Two machines on one LAN, and a server behind a shaped line, in namespaces that have no way out.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from './processes.js';

export const SERVER = '198.18.0.1';
export const SENDER = '192.168.1.2';
export const RECEIVER = '192.168.1.3';

const servers = [];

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
  const shape = (device) => `tc qdisc add dev ${device} root tbf rate 50mbit burst 128k latency 50ms`;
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
    stop: () => servers.splice(0).forEach((child) => child.kill()),
  };
}
