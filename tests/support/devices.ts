// Groups of real devices, each with a home of its own, and what a test needs to look inside one.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { clientOver } from '../../client/client.js';
import { amend } from '../../client/devices/amend.js';
import { Candidate } from '../../client/devices/enrol.js';
import { rosterOf } from '../../client/devices/summary.js';
import { randomBytes } from '../../crypto/primitives.js';
import { clientContext } from '../../src/config/client.js';
import { createClient, join, loadConfig, recover } from '../../src/index.js';
import { event, text } from './bytes.js';
import { testRelay } from './relay.js';
import { freePort, machine, PK, temporaryFolder } from './sandbox.js';

/** Each call of `client` or `context` reads the files anew, as a new process would. */
export function asDevice(user) {
  const context = (more = {}) => ({ ...clientContext(loadConfig(user.file)), ...more });
  const device = {
    ...user,
    deviceFile: `${user.file}.device`,
    context,
    client: (more?) => clientOver(context(more)),
    library: () => createClient(loadConfig(user.file)),
    contextVia: (connect) => clientContext({ ...loadConfig(user.file), connect }),
    via: (connect, more = {}) => clientOver({ ...device.contextVia(connect), ...more }),
    record: () => context().identity.membership.record,
    roster: () => rosterOf(device.record()),
    paste: async (options?) => text(await device.client().paste(options)),
    names: async () => (await device.client().devices()).map(({ name }) => name),
    /** Another machine with the same files. */
    copied() {
      const twin = machine();
      for (const ending of ['', '.device'])
        if (fs.existsSync(user.file + ending)) fs.copyFileSync(user.file + ending, twin.file + ending);
      return asDevice(twin);
    },
    async invite(name, rights = {}, joiner = machine()) {
      const { connect } = loadConfig(user.file);
      const joining = event();
      const paired = device
        .client()
        .invite((code) => joining.resolve(join(connect, code, { file: joiner.file, name })), rights);
      joining.catch(() => {});
      await paired;
      await joining;
      return asDevice(joiner);
    },
    /** Adds an entry that pk itself would not make. */
    sign: (decide) => amend(context(), {}, async (view) => decide(view)),
  };
  return device;
}

/** A new machine, which has joined by a recovery sheet. */
export async function recovered(sheet, options = {}) {
  const user = machine();
  await recover(sheet, { file: user.file, ...options });
  return asDevice(user);
}

export const strangerAdded = (more = {}) => ({
  kind: 'add',
  ...new Candidate({ random: randomBytes }).publicKeys,
  label: new Uint8Array(1),
  allow: 'read-write',
  full: true,
  ...more,
});

/** A relay on disk that can be stopped and started at one address. It keeps a spare of its key unless that is overridden. */
export async function lastingRelay({ settings = {}, ...config } = {}) {
  const [listen, dataDir] = [`127.0.0.1:${await freePort()}`, temporaryFolder()];
  const spareKeyFile = `${temporaryFolder()}/spare`;
  const relay = {
    dataDir,
    spareKeyFile,
    async start(more = {}) {
      return Object.assign(
        relay,
        await testRelay({ listen, dataDir, ...config, ...more, settings: { spareKeyFile, ...settings } }),
      );
    },
    /** `meanwhile` runs while it is down. */
    async restart(meanwhile = () => {}, more = {}) {
      await relay.stop();
      await meanwhile();
      return relay.start(more);
    },
  };
  return relay.start();
}

/** The founder `desk`, and one device for each name, invited by it. */
export async function groupOn(relay, ...names) {
  const desk = asDevice(relay.machine({ DeviceName: 'desk' }));
  const group = { relay, desk };
  for (const name of names) group[name] = await desk.invite(name);
  return group;
}

export const group = async (...names) => groupOn(await lastingRelay(), ...names);

/** A watch that is running, with the texts and warnings that it has had. */
export async function watcher(client, options = {}) {
  const ending = new AbortController();
  onTestFinished(() => ending.abort());
  const seen = { texts: [], infos: [], warnings: [], connections: 0 };
  const ended = (async () => {
    const onWatching = () => seen.connections++;
    const onWarning = ({ message }) => seen.warnings.push(message);
    for await (const clip of client.watch({ ...options, signal: ending.signal, onWatching, onWarning })) {
      seen.infos.push(clip);
      seen.texts.push(text(await clip.bytes()));
    }
  })().catch((error) => error);
  await expect.poll(() => seen.connections).toBe(1);
  return Object.assign(seen, { ended, until: (last) => expect.poll(() => seen.texts.at(-1)).toBe(last) });
}

export const reports = (output) =>
  output
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

/** Pairs two machines by the command. */
export async function pair(inviter, joiner, address, { invite = [], join = [] } = {}) {
  const inviting = inviter.start(['invite', '-json', ...invite]);
  await inviting.until('stdout', /\n/);
  const joined = await joiner.run(['join', address, JSON.parse(inviting.read('stdout')).code, ...join]);
  return { joined, inviting };
}

/** The command, killed just before its `step`-th change to a file or write to a socket. */
export const doomed = (user, args, step) =>
  user.startCommand([PK[0], '--require', path.join(import.meta.dirname, 'crash.cjs'), PK[1], ...args], {
    env: { ARMED: '1', CRASH_AT: `${step}`, TRACE: '/dev/null' },
  });
