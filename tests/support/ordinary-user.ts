// A machine whose commands run as a user other than root, since root may write anywhere.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT, temporaryFolder } from './sandbox.js';
import { eachPath, unlock } from './trees.js';

const NOBODY = 65534;
const identity = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

/** The other user may be unable to reach the checkout, or Node. */
function publicCopy() {
  const folder = temporaryFolder();
  const isNeeded = (file) => !['types', 'page'].includes(path.basename(file));
  fs.cpSync(path.join(ROOT, 'dist'), folder, { recursive: true, filter: isNeeded });
  fs.copyFileSync(path.join(import.meta.dirname, 'many-runs.cjs'), path.join(folder, 'many-runs.cjs'));
  let node = process.execPath;
  if (spawnSync(node, ['-v'], { ...identity, cwd: '/' }).status !== 0)
    fs.copyFileSync(node, (node = path.join(folder, 'node')));
  eachPath(folder, (file) => fs.chmodSync(file, 0o755));
  return { folder, node };
}

export function ordinaryUser(relay, { umask = 0o022, config = {} } = {}) {
  const { folder, node } = publicCopy();
  const user = relay.machine(config, { program: [node, path.join(folder, 'pk.cjs')] });
  onTestFinished(() => unlock(user.home));
  /** Hands over what the test has made. */
  const own = (root = user.home) =>
    identity.uid && eachPath(root, (file) => fs.lchownSync(file, NOBODY, NOBODY));
  own();
  const shell = (line, args, stdio) =>
    user.startCommand(['sh', '-c', `umask ${umask.toString(8)}; ${line}`, ...args], { ...identity, stdio });
  let runner;
  return {
    own,
    path: user.path,
    sh: (line) => shell(line, [], ['ignore', 'pipe', 'pipe']).done,
    /** Runs the command in a process that stays, with the `faults` of many-runs.cjs. One run at a time. */
    async pk(args, faults = {}) {
      runner ??= shell(
        'exec "$0" "$@"',
        [node, path.join(folder, 'many-runs.cjs'), folder],
        ['ignore', 'pipe', 'pipe', 'ipc'],
      );
      runner.child.send({ args, ...faults }, () => {});
      const died = runner.done.then(({ stderr }) => Promise.reject(new Error(`the command died: ${stderr}`)));
      return (await Promise.race([once(runner.child, 'message'), died]))[0];
    },
  };
}
