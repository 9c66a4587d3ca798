// A network of the test's own, for whatever sends multicast. It has no way out.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { namespace } from './network.js';
import { machine, ok } from './sandbox.js';

/** A relay in the background has a session of its own, so it is found by the namespace that the test made for it. */
export function signalAllIn({ name }, signal = 'SIGKILL') {
  for (const id of execFileSync('ip', ['netns', 'pids', name], { encoding: 'utf8' }).match(/\d+/g) ?? [])
    try {
      process.kill(Number(id), signal);
    } catch {
      // It has just ended by itself.
    }
}

/** A user's machine in the namespace `space`. It has no service manager, so that none of the real system's is used. */
export function machineIn(space, name, env = {}) {
  const user = machine(undefined, {
    prefix: [...space.prefix, 'unshare', '--uts', 'sh', '-c', 'hostname "$0" && exec "$@"', name],
    env: { SHELL: '/bin/sh', TERM: 'xterm', LANG: 'C.UTF-8', ...env },
  });
  fs.writeFileSync(user.path('.bin', 'systemctl'), '#!/bin/sh\nexit 1\n', { mode: 0o755 });
  onTestFinished(() => signalAllIn(space));
  return user;
}

/** 192.168.1.0/24, on a switch. */
export function lan() {
  const hub = namespace();
  hub.sh('ip link add switch type bridge mcast_snooping 0; ip link set switch up');
  let ports = 0;
  return {
    /** `before` runs ahead of making `eth0`, for adapters that are to be listed first. */
    async host(name, number, before = ':') {
      const [space, port] = [namespace(), `port${ports++}`];
      space.sh(before);
      hub.sh(`ip link add ${port} type veth peer name eth0 netns ${space.name}`);
      hub.sh(`ip link set ${port} master switch up`);
      const moveTo = (last) =>
        space.sh(`ip -4 address flush dev eth0; ip address add 192.168.1.${last}/24 dev eth0`);
      moveTo(number);
      space.sh('ip link set eth0 up');
      await expect
        .poll(() => space.sh('ip -brief link show eth0') + hub.sh(`bridge link show dev ${port}`))
        .toMatch(/ UP .*forwarding/s);
      return { ...machineIn(space, name), space, moveTo };
    },
  };
}

/** Starts `pk invite -yes`, and returns it with its code. */
export async function inviting(user, ...more) {
  const inviter = user.start(['invite', '-yes', ...more]);
  await inviter.until('stdout', /ten minutes/);
  return { ...inviter, code: /\d+(?:-[a-z]+){3}/.exec(inviter.read('stdout'))[0] };
}

/** The whole set-up, in two commands. */
export async function pair(first, second) {
  const { code, done } = await inviting(first);
  await ok(second.run(['join', code]));
  return ok(done);
}
