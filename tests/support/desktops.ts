// Real clipboards: Xvfb and Mutter with xclip and the toolkits, and a headless sway with wl-clipboard.
import fs from 'node:fs';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { digest } from './bytes.js';
import { launch, ok, temporaryFolder } from './sandbox.js';

const TOOLKIT = path.join(import.meta.dirname, 'toolkit.py');

const xclip = (type) => `xclip -selection clipboard -target ${type ?? 'UTF8_STRING'}`;
const WITH_XCLIP = {
  copy: (type) => `${xclip(type)} >/dev/null 2>&1`,
  paste: (type) => `${xclip(type)} -out`,
};

/** Each gives the environment of a new desktop, and shell lines that copy and paste there. */
const DESKTOPS = {
  async x11() {
    const server = launch([
      'Xvfb',
      '-displayfd',
      '1',
      '-nolisten',
      'tcp',
      '-noreset',
      '-screen',
      '0',
      '800x600x24',
    ]);
    await server.until('stdout', /\d\n/);
    onTestFinished(() => server.kill('SIGTERM'));
    return { env: { DISPLAY: `:${server.read('stdout').trim()}` }, ...WITH_XCLIP };
  },
  /** Mutter, whose programs may use Wayland or X11. */
  async gnome(flags = []) {
    const folder = temporaryFolder();
    // Where it is missing, Mutter makes this folder with a mode that it then refuses.
    if (fs.mkdirSync('/tmp/.X11-unix', { recursive: true })) fs.chmodSync('/tmp/.X11-unix', 0o1777);
    const file = path.join(folder, 'environment');
    const mutter = 'mutter --headless --wayland --sm-disable --virtual-monitor 1100x700'.split(' ');
    const session = ['sh', '-c', `env > ${file}.new; mv ${file}.new ${file}; exec sleep 600`];
    launch(['dbus-run-session', '--', ...mutter, ...flags, '--', ...session], {
      env: { PATH: '/usr/bin', HOME: folder, XDG_RUNTIME_DIR: folder, XDG_CURRENT_DESKTOP: 'GNOME' },
    });
    await expect.poll(() => fs.existsSync(file)).toBe(true);
    const wanted = /^((?:WAYLAND_)?DISPLAY|XAUTHORITY|XDG_\w+|DBUS_SESSION_BUS_ADDRESS)=(.*)$/gm;
    const found = [...fs.readFileSync(file, 'utf8').matchAll(wanted)];
    return { env: Object.fromEntries(found.map((match) => match.slice(1))), ...WITH_XCLIP };
  },
  gnomeWithoutX11: () => DESKTOPS.gnome(['--no-x11']),
  /** Inside an X server, whose keys and pointer it gets, and with a session bus. */
  async nestedSway() {
    const { env: outer } = await DESKTOPS.x11();
    const more = 'default_border none\noutput * mode 800x600\n';
    const sway = await DESKTOPS.wayland({ ...outer, WLR_BACKENDS: 'x11' }, more);
    const folder = sway.env.XDG_RUNTIME_DIR;
    const SWAYSOCK = path.join(
      folder,
      fs.readdirSync(folder).find((name) => name.startsWith('sway-ipc')),
    );
    const bus = launch([
      'dbus-daemon',
      '--session',
      '--nofork',
      '--print-address',
      `--address=unix:path=${folder}/bus`,
    ]);
    await bus.until('stdout', /\n/);
    const DBUS_SESSION_BUS_ADDRESS = bus.read('stdout').trim();
    return {
      ...sway,
      env: { ...sway.env, SWAYSOCK, DBUS_SESSION_BUS_ADDRESS, OUTER_DISPLAY: outer.DISPLAY },
    };
  },
  async wayland(moreEnv = {}, moreConfig = '') {
    // sway will not run as root.
    const folder = temporaryFolder();
    const owner = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    if (owner.uid) fs.chownSync(folder, owner.uid, owner.gid);
    fs.writeFileSync(path.join(folder, 'config'), `xwayland disable\n${moreConfig}`);
    const env = {
      PATH: '/usr/bin',
      XDG_RUNTIME_DIR: folder,
      WLR_BACKENDS: 'headless',
      WLR_RENDERER: 'pixman',
      WLR_LIBINPUT_NO_DEVICES: '1',
      ...moreEnv,
    };
    launch(['sway', '-c', path.join(folder, 'config')], { env, ...owner });
    await expect.poll(() => fs.readdirSync(folder).join()).toMatch(/sway-ipc.*wayland-1/);
    const option = (type) => `--type '${type ?? 'text/plain;charset=utf-8'}'`;
    return {
      env: { XDG_RUNTIME_DIR: folder, WAYLAND_DISPLAY: 'wayland-1' },
      copy: (type) => `wl-copy ${option(type)} >/dev/null 2>&1`,
      paste: (type) => `wl-paste -n ${option(type)}`,
    };
  },
};

/** A machine with that desktop, and, like a service, no locale. */
export async function desk(relay, kind = 'x11', sync = '', moreEnv = {}) {
  const { env, copy, paste } = await DESKTOPS[kind]();
  const user = relay.machine({}, { env: { ...env, ...moreEnv } });
  user.configure(
    { Connect: relay.address, Keep: 20, DeviceName: path.basename(user.home) },
    `[Sync]\n${sync}`,
  );
  const toolkit = (...args) =>
    user.startCommand(['/usr/bin/python3', TOOLKIT, ...args], {
      env: {
        NO_AT_BRIDGE: '1',
        GTK_A11Y: 'none',
        GSK_RENDERER: 'cairo',
        QT_QPA_PLATFORM: 'xcb',
        GDK_BACKEND: args[0] === 'wayland' ? 'wayland' : 'x11',
      },
    });
  const held = async (type?) => (await user.sh(paste(type))).bytes;
  return {
    ...user,
    held,
    holds: (content, type?) => expect.poll(async () => digest(await held(type))).toBe(digest(content)),
    put: (content, type?) => ok(user.sh(copy(type), content)),
    /** Resolves to the program, once it has copied. */
    async copyIn(name, content, kind = 'text', ...fate) {
      const program = toolkit(name, 'copy', kind, ...fate);
      program.child.stdin.end(content);
      await program.until('stdout', /copied/);
      return program;
    },
    async pasteIn(name, kind = 'text') {
      const { done } = toolkit(name, 'paste', kind);
      await ok(done);
      return (await done).bytes;
    },
    async chromium() {
      const browser = await chromium.launch({
        executablePath: (await ok(user.sh('command -v chromium'))).trim(),
        headless: false,
        env: user.env,
        args: [
          '--disable-gpu',
          '--disable-quic',
          '--no-first-run',
          '--disable-background-networking',
          '--disable-component-update',
          '--disable-sync',
          '--host-resolver-rules=MAP * ~NOTFOUND',
        ],
      });
      onTestFinished(() => browser.close());
      return browser;
    },
    async copy(content, type?) {
      await this.put(content, type);
      await this.holds(content, type);
    },
  };
}

/** What the channel holds, oldest first. */
export const clipsOn = async (relay) =>
  (await relay.client().history()).map(({ preview, type }) => preview ?? type).reverse();
