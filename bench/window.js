// The hotkey and the picker's window over 1,000 clips, and an idle agent with both. It needs Xvfb, openbox and dbus-daemon.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import x11 from 'x11';
import { createClient, generateKeys, startRelay } from '../dist/index.js';
import { cpuSeconds, env, folder, median, memoryOf, printTable, quantile, start } from './processes.js';

const [CLIPS, ROUNDS, IDLE_SECONDS] = [1000, 15, 30];
const PK = [process.execPath, path.join(import.meta.dirname, '..', 'dist', 'pk.cjs')];
/** Xvfb's keycodes. */
const KEY = { ctrl: 37, alt: 64, v: 55, escape: 9, backspace: 22, one: 10, two: 11, three: 12 };

const firstLine = async (child) => String((await once(child.stdout, 'data'))[0]).trim();

async function until(isSo) {
  for (const end = performance.now() + 20_000; !(await isSo()); await sleep(1))
    if (performance.now() > end) throw new Error('the window did not answer');
}

/** Presses keys, and looks at the screen. */
async function personAt(display) {
  const { client, screen } = await promisify(x11.createClient)({ display });
  const ask = (name, ...args) => promisify(client[name]).call(client, ...args);
  const test = await ask('require', 'xtest');
  return {
    press(...keys) {
      for (const key of keys) test.FakeInput(test.KeyPress, key, 0, 0, 0, 0);
      for (const key of keys.reverse()) test.FakeInput(test.KeyRelease, key, 0, 0, 0, 0);
    },
    focus: async () => (await ask('GetInputFocus')).focus,
    /** A part of the list's second row. The search field's cursor blinks, and is not in it. */
    row: async () => (await ask('GetImage', 2, screen[0].root, 70, 190, 240, 24, 0xffffffff)).data,
    close: () => client.terminate(),
  };
}

async function timed(act, isDone) {
  const began = performance.now();
  act();
  await until(isDone);
  return performance.now() - began;
}

export async function window() {
  const keys = generateKeys();
  const relay = await startRelay({ ...keys, listen: '127.0.0.1:0', dataDir: ':memory:', log: () => {} });
  const client = createClient({ ...keys, connect: relay.address, keep: CLIPS });
  for (let clip = 0; clip < CLIPS; clip++)
    await client.copy(`Note ${clip}: ${'some words '.repeat(clip % 10 ? 4 : 100)}`);
  const config = path.join(folder, 'window.toml');
  const values = {
    Psk: keys.psk,
    SignPk: keys.signPk,
    SignSk: keys.signSk,
    EncryptSk: keys.encryptSk,
  };
  const lines = Object.entries(values).map(
    ([name, value]) => `${name} = "${Buffer.from(value).toString('hex')}"\n`,
  );
  fs.writeFileSync(
    config,
    `Connect = "${relay.address}"\n${lines.join('')}[Sync]\nTray = true\nHotkey = "ctrl+alt+v"\n`,
    { mode: 0o600 },
  );

  const output = ['ignore', 'pipe', 'ignore'];
  const server = start('Xvfb -displayfd 1 -nolisten tcp -noreset -screen 0 800x600x24'.split(' '), output);
  const bus = start(
    ['dbus-daemon', '--session', '--nofork', '--print-address', `--address=unix:dir=${folder}`],
    output,
  );
  const [display, address] = await Promise.all([server, bus].map(firstLine));
  const options = {
    env: { ...env, DISPLAY: `:${display}`, DBUS_SESSION_BUS_ADDRESS: address, NO_AT_BRIDGE: '1' },
  };
  const manager = start(['openbox'], 'ignore', options);
  const agent = start([...PK, 'sync', '-json', '-config', config], output, options);
  const said = await firstLine(agent);
  if (said.includes('"error"')) throw new Error(said);
  const person = await personAt(`:${display}`);
  await sleep(2000);

  const times = { 'Hotkey to focus': [], 'Hotkey to the list': [], 'A key to the new list': [] };
  const [focused, listed, searched] = Object.values(times);
  const desktop = await person.focus();
  for (let round = 0; round < ROUNDS; round++) {
    const focus = await timed(
      () => person.press(KEY.ctrl, KEY.alt, KEY.v),
      async () => (await person.focus()) !== desktop,
    );
    const hasInk = async () => new Set(await person.row()).size > 20;
    focused.push(focus);
    listed.push(focus + (await timed(() => {}, hasInk)));
    for (const key of [KEY.one, KEY.two, KEY.backspace, KEY.three]) {
      const before = await person.row();
      searched.push(
        await timed(
          () => person.press(key),
          async () => !before.equals(await person.row()),
        ),
      );
      await sleep(60);
    }
    person.press(KEY.escape);
    await until(async () => (await person.focus()) === desktop);
    await sleep(500);
  }
  printTable(
    `The window, over ${CLIPS} clips`,
    ['', 'Median', 'p95'],
    Object.entries(times).map(([name, all]) => [
      name,
      `${median(all).toFixed(0)} ms`,
      `${quantile(all, 0.95).toFixed(0)} ms`,
    ]),
  );

  const before = cpuSeconds(agent.pid);
  await sleep(IDLE_SECONDS * 1000);
  const share = (100 * (cpuSeconds(agent.pid) - before)) / IDLE_SECONDS;
  printTable(
    `An agent with tray and hotkey, idle for ${IDLE_SECONDS} s`,
    ['CPU', 'Memory'],
    [[`${share.toFixed(2)}%`, `${memoryOf(agent.pid, 'VmRSS').toFixed(0)} MiB`]],
  );
  person.close();
  for (const child of [agent, manager, bus, server]) await (child.kill(), once(child, 'exit'));
  await relay.stop();
}
