// A server with a real systemd, in namespaces and a control group of the test's own.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { launch, machine, ok, ROOT, temporaryFolder } from './sandbox.js';

function controlGroup(name) {
  const mounted = execFileSync('findmnt', ['-nft', 'cgroup2', '-o', 'TARGET'], { encoding: 'utf8' }).trim();
  const group = path.join(mounted, /^0::(.*)/m.exec(fs.readFileSync('/proc/self/cgroup', 'utf8'))[1], name);
  fs.mkdirSync(group);
  onTestFinished(async () => {
    fs.writeFileSync(path.join(group, 'cgroup.kill'), '1');
    await expect
      .poll(() => fs.readFileSync(path.join(group, 'cgroup.events'), 'utf8'))
      .toMatch(/populated 0/);
    execFileSync('find', [group, '-depth', '-type', 'd', '-delete']);
  });
  return group;
}

/** Its services trust the authorities in the file `trusted`. */
export async function bootedServer({ name, prefix }, trusted?) {
  const [folder, group] = [temporaryFolder(), controlGroup(name)];
  const boot = [
    'unshare',
    '--mount',
    'bash',
    path.join(import.meta.dirname, 'boot.sh'),
    folder,
    ROOT,
    process.execPath,
  ];
  const booting = launch(
    ['sh', '-c', `echo $$ >${group}/cgroup.procs && exec "$@"`, 'sh', ...prefix, ...boot],
    {
      env: { PATH: process.env.PATH, NODE_EXTRA_CA_CERTS: trusted },
    },
  );
  const findInit = `head -1 ${group}/init.scope/cgroup.procs`;
  /** A shell's words that run a program there, as root. */
  const enter = (init) =>
    `nsenter -t ${init} -m -p -n -u -i -r -w env -i HOME=/root PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin`;
  const outside = machine();
  const sh = (line, input?) => {
    const { child, done } = outside.startCommand([
      'sh',
      '-c',
      `exec ${enter(`"$(${findInit})"`)} sh -c "$0"`,
      line,
    ]);
    child.stdin.end(input);
    return done;
  };
  const bootedAt = async () => (await sh('systemctl show --value -p FinishTimestampMonotonic')).stdout.trim();
  const untilBooted = (since) =>
    expect.poll(async () => Number(await bootedAt()) > since || booting.read('stderr')).toBe(true);
  await untilBooted(0);
  return {
    enter: async () => enter((await ok(outside.sh(findInit))).trim()),
    sh,
    async reboot() {
      const since = Number(await bootedAt());
      await sh('systemctl exit');
      await untilBooted(since);
    },
    /** A user who is logged in. */
    async user(user) {
      await ok(sh(`useradd -m ${user} && systemctl start user@$(id -u ${user})`));
      const as = `setpriv --reuid ${user} --regid ${user} --init-groups env HOME=/home/${user} XDG_RUNTIME_DIR=/run/user/$(id -u ${user})`;
      return (line, input?) =>
        sh(`cd /home/${user} && ${as} sh -c '${line.replaceAll("'", `'\\''`)}'`, input);
    },
  };
}
