// Whatever people do with their machines, in whatever order: no secret key leaves a disk, no device is removed that
// nobody named, a revoked device is never admitted, a sheet works until it is revoked, and no key travels by X25519 alone.
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { Roster } from '../../protocol/devices/roster.js';
import { relaySettings } from '../../src/config/relay.js';
import { join, loadConfig, recover } from '../../src/index.js';
import { hex, unhex } from '../support/bytes.js';
import { asDevice, doomed, lastingRelay, reports } from '../support/devices.js';
import { unlessRefused } from '../support/mutations.js';
import { keys } from '../support/relay.js';
import { machine, ok } from '../support/sandbox.js';

const FILES = ['.piknik.toml', '.piknik.toml.device'];
const MACHINES = 4;

const filesOf = ({ home }) =>
  Object.fromEntries(
    fs
      .readdirSync(home, { withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ name }) => [name, fs.readFileSync(path.join(home, name), 'utf8')]),
  );

/** A draft that a killed process has left was never in use. */
const secretsOf = (user) =>
  Object.entries(filesOf(user))
    .filter(([name]) => !name.endsWith('.new'))
    .flatMap(([, text]) => [...text.matchAll(/\b(?:signSk|boxSk|encryptSk|psk)"? *[:=] *"(\w+)/gi)])
    .map(([, secret]) => secret);

class World {
  /** The fingerprints that somebody was shown, and agreed to remove. */
  named = new Set();
  /** Every state that any machine's two files were ever in. */
  states = new Map();
  access = [];
  sheets = [];
  #moves = 0;

  async start() {
    this.relay = await lastingRelay();
    this.users = Array.from({ length: MACHINES }, (_, index) =>
      asDevice(index === 0 ? this.relay.machine({ DeviceName: 'desk' }) : machine()),
    );
    return this;
  }

  /** As a careful user would, before putting other files in their place. */
  moveAway(user, names = FILES) {
    for (const name of names.filter((each) => fs.existsSync(user.path(each))))
      fs.renameSync(user.path(name), user.path(`moved-${this.#moves++}`));
  }

  install(user, files) {
    this.moveAway(user);
    for (const name of FILES)
      if (files[name]) fs.writeFileSync(user.path(name), files[name], { mode: 0o600 });
  }

  /** As the relay has them on its disk. */
  rosters() {
    const folder = path.join(this.relay.dataDir, 'records');
    return [keys, ...this.access].map(({ signPk }) => {
      const roster = new Roster(unhex(signPk));
      for (let file; fs.existsSync((file = `${folder}/roster.${signPk}.${roster.length}.json`));)
        roster.append(unhex(JSON.parse(fs.readFileSync(file, 'utf8')).entry));
      return roster;
    });
  }

  devices() {
    return this.rosters().flatMap(({ devices, group }) =>
      [...devices.values()].map((device) => ({ ...device, group: hex(group) })),
    );
  }

  async change(user, args, call, killedAt) {
    const agree = ({ removes }) => (removes.forEach(({ fingerprint }) => this.named.add(fingerprint)), true);
    if (!killedAt) return call(user.client(), { confirm: agree });
    const { stdout } = await doomed(user, [...args, '-yes', '-json'], killedAt).done;
    if (stdout) reports(stdout).forEach(agree);
  }
}

const ACTS = {
  /** The device's file stays behind, as it does when only the configuration is moved. */
  async init(world, user) {
    world.moveAway(user, FILES.slice(0, 1));
    await ok(user.run(['init', '-connect', world.relay.address]));
    const { psk, signPk } = loadConfig(user.file);
    world.access.push({ name: `group${world.access.length}`, allow: 'read-write', psk, signPk });
    await world.relay.reload(relaySettings({ ...keys, access: world.access }).access);
  },

  async cancel(_, user) {
    const cancel = new AbortController();
    const inviting = user.client().invite(() => cancel.abort(), { signal: cancel.signal });
    await inviting.catch((error) => cancel.signal.aborted || Promise.reject(error));
  },

  async join({ relay }, user, joiner, { force, name, isLimited, killedAt }) {
    const cancel = new AbortController();
    const flags = [...(force ? ['-force'] : []), ...(name ? ['-name', name] : [])];
    const run = (code) =>
      killedAt
        ? doomed(joiner, ['join', relay.address, code, ...flags], killedAt).done
        : unlessRefused(() => join(relay.address, code, { file: joiner.file, force, name }));
    let joining;
    await user
      .client()
      .invite((code) => void (joining = run(code).finally(() => cancel.abort())), {
        signal: cancel.signal,
        allow: isLimited ? 'read' : undefined,
      })
      .catch((error) => cancel.signal.aborted || Promise.reject(error))
      .finally(() => joining);
  },

  async revoke(world, user, other, { killedAt }) {
    const record = other.record();
    const target = record?.devices.find(({ number }) => number === record.number);
    if (!target) return;
    const fingerprint = fingerprintOf(unhex(target.key));
    await world.change(user, ['revoke', fingerprint], (pk, how) => pk.revoke(fingerprint, how), killedAt);
  },

  rotate: (world, user, _, { killedAt }) =>
    world.change(user, ['rotate'], (pk, how) => pk.rotate(how), killedAt),
  sheet: async (world, user) => world.sheets.push(await user.library().recovery()),

  async recover({ sheets }, _, joiner, { force, name, age, killedAt }) {
    const { sheet } = sheets[age % sheets.length] ?? {};
    if (!sheet) return;
    if (!killedAt) return recover(sheet, { file: joiner.file, force, name });
    const running = doomed(joiner, ['join', '-recovery', ...(force ? ['-force'] : [])], killedAt);
    running.child.stdin.end(sheet);
    await running.done;
  },

  clone: (world, user, other) => world.install(other, filesOf(user)),

  restore(world, user, _, { age }) {
    const backups = [...world.states.values()].filter(({ home }) => home === user.home);
    if (backups.length > 0) world.install(user, backups[age % backups.length].files);
  },
};

const steps = fc.array(
  fc.record({
    act: fc.constantFrom(
      ...['join', 'join', 'join', 'join', 'join', 'revoke', 'revoke', 'revoke', 'rotate', 'rotate'],
      ...['clone', 'clone', 'restore', 'init', 'cancel', 'sheet', 'sheet', 'recover', 'recover', 'recover'],
    ),
    who: fc.nat(11),
    whom: fc.nat(MACHINES - 1),
    force: fc.constantFrom(true, true, false),
    name: fc.constantFrom(undefined, undefined, 'pi', 'desk'),
    isLimited: fc.constantFrom(false, false, false, true),
    killedAt: fc.oneof({ weight: 5, arbitrary: fc.constant(0) }, fc.integer({ min: 3, max: 22 })),
    age: fc.nat(9),
  }),
  { minLength: 10, maxLength: 16 },
);

test('no order of events loses a key, removes a device that nobody named, or admits a revoked one', async () => {
  let [refusals, recoveries] = [0, 0];
  async function play(script) {
    const world = await new World().start();
    const { users, states } = world;
    for (const step of script) {
      const before = users.map(secretsOf);
      const able = users.filter(({ file }) => fs.existsSync(file));
      await unlessRefused(() => ACTS[step.act](world, able[step.who % able.length], users[step.whom], step));

      for (const [index, user] of users.entries()) {
        expect(secretsOf(user)).toEqual(expect.arrayContaining(before[index]));
        const files = filesOf(user);
        if (files[FILES[0]]) states.set(FILES.map((name) => files[name]).join(), { home: user.home, files });
      }
      const removed = world.devices().filter(({ removal }) => removal);
      expect([...world.named]).toEqual(
        expect.arrayContaining(removed.map(({ signKey }) => fingerprintOf(signKey))),
      );
    }

    await world.relay.restart(undefined, { access: world.access });
    const removed = world.devices().filter(({ removal }) => removal);
    const thief = asDevice(machine());
    for (const { files } of states.values()) {
      world.install(thief, files);
      const record = thief.record();
      if (!removed.some(({ group, number }) => record?.number === number && hex(record.group) === group))
        continue;
      expect(await unlessRefused(() => thief.client().history())).toBeUndefined();
      refusals++;
    }
    for (const { sheet, fingerprint } of world.sheets) {
      const joined = await unlessRefused(() => recover(sheet, { file: machine().file }));
      expect(joined === undefined).toBe(
        removed.some(({ signKey }) => fingerprintOf(signKey) === fingerprint),
      );
      if (joined) recoveries++;
    }
    const seals = world
      .rosters()
      .flatMap(({ epochs }) => epochs.flatMap(({ sealed }) => [...sealed.values()]));
    expect(seals.filter(({ way }) => way !== 'w')).toEqual([]);
    await world.relay.stop();
  }
  await fc.assert(fc.asyncProperty(steps, play), process.env.PROPERTY_SECONDS ? {} : { numRuns: 8 });
  expect(Math.min(refusals, recoveries)).toBeGreaterThan(0);
});
