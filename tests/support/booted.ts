// A server with a real systemd, in namespaces and a control group of the test's own.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { launch, machine, ok, ROOT, temporaryFolder } from './sandbox.js';

/** SIGRTMIN+4, in systemd(1). */
const POWER_OFF = 38;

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

/** The id that this system has for the server's process 1, if there is one. */
function initIn(group) {
  try {
    const ids = fs.readFileSync(path.join(group, 'init.scope/cgroup.procs'), 'utf8').match(/\d+/g) ?? [];
    return ids.map(Number).find((id) => /^NSpid:.*\t1$/m.test(fs.readFileSync(`/proc/${id}/status`, 'utf8')));
  } catch {
    return undefined;
  }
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
  let init;
  /** A shell's words that run a program there, as root, until the next reboot. */
  const enter = () =>
    `nsenter -t ${init} -m -p -n -u -i -r -w env -i HOME=/root PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin`;
  const outside = machine();
  const sh = (line, input?) => {
    const { child, done } = outside.startCommand(['sh', '-c', `exec ${enter()} sh -c "$0"`, line]);
    child.stdin.end(input);
    return done;
  };
  const untilBooted = async () => {
    const earlier = init;
    await expect
      .poll(() => ![undefined, earlier].includes((init = initIn(group))) || booting.read('stderr'))
      .toBe(true);
    await expect
      .poll(async () => (await sh('systemctl show --value -p FinishTimestampMonotonic')).stdout)
      .toMatch(/^[1-9]/);
  };
  await untilBooted();
  onTestFinished(({ task }) => {
    if (task.result.state !== 'fail') return;
    const journal = ['-D', `/proc/${init}/root/run/log/journal`, '-n', '40', '-o', 'short-precise'];
    console.error(spawnSync('journalctl', journal, { encoding: 'utf8', timeout: 10_000 }).stdout);
  });
  return {
    enter,
    sh,
    /**
     * Nothing may be entered meanwhile. systemd's last step pauses every process, and an nsenter whose child is paused
     * pauses too, where no signal from inside can wake it. It never reaps that child, so the shutdown never ends.
     */
    async reboot() {
      process.kill(init, POWER_OFF);
      await untilBooted();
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
