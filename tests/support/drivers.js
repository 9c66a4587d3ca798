// Starts Debian's Chromium, Firefox or WebKit, for tests and benchmarks. A browser can reach `relay.test`, which is loopback, and nothing else.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import puppeteer from 'puppeteer-core';

export const ENGINES = ['chromium', 'firefox', 'webkit'];
export const HOST = 'relay.test';

const locate = (program) => execFileSync('sh', ['-c', `command -v ${program}`], { encoding: 'utf8' }).trim();

/** A SOCKS 5 proxy, which is the one way to name a host that all three engines have. */
async function gate(onEnd) {
  const server = net.createServer((socket) => {
    socket.on('error', () => undefined);
    socket.once('data', () => {
      socket.write(Uint8Array.of(5, 0));
      socket.once('data', (request) => {
        const answer = (code) => Uint8Array.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0);
        if (request.subarray(5, -2).toString() !== HOST) return socket.end(answer(2));
        const onward = net.connect(request.readUInt16BE(request.length - 2), '127.0.0.1', () => {
          socket.write(answer(0));
          socket.pipe(onward).pipe(socket);
        });
        onward.on('error', () => socket.destroy());
        socket.on('close', () => onward.destroy());
      });
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onEnd(() => void server.close());
  return server.address().port;
}

async function byPuppeteer(engine, { proxy, downloads, env, width, height, colorScheme, isPrivate, onEnd }) {
  const isDark = colorScheme === 'dark';
  const chromium = {
    executablePath: locate('chromium'),
    downloadBehavior: { policy: 'allow', downloadPath: downloads },
    args: [
      '--no-sandbox',
      '--disable-gpu',
      '--ignore-certificate-errors',
      `--proxy-server=socks5://127.0.0.1:${proxy}`,
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      `--blink-settings=preferredColorScheme=${isDark ? 0 : 1}`,
    ],
  };
  const firefox = () => ({
    browser: 'firefox',
    executablePath: locate('firefox-esr'),
    extraPrefsFirefox: {
      'network.proxy.type': 1,
      'network.proxy.socks': '127.0.0.1',
      'network.proxy.socks_port': proxy,
      'network.proxy.socks5_remote_dns': true,
      'network.proxy.failover_direct': false,
      'network.proxy.allow_bypass': false,
      'network.dns.forceResolve': '127.0.0.1',
      'browser.privatebrowsing.autostart': Boolean(isPrivate),
      'browser.download.folderList': 2,
      'browser.download.dir': downloads,
      'layout.css.prefers-color-scheme.content-override': isDark ? 0 : 1,
    },
  });
  const browser = await puppeteer.launch({
    ...(engine === 'firefox' ? firefox() : chromium),
    env,
    acceptInsecureCerts: true,
    // The browser would otherwise copy each WebSocket message to the driver.
    networkEnabled: false,
    defaultViewport: { width, height },
    timeout: 120_000,
  });
  onEnd(() => browser.close());
  const isIncognito = isPrivate && engine === 'chromium';
  const window = isIncognito
    ? await browser.createBrowserContext({ downloadBehavior: chromium.downloadBehavior })
    : browser;
  const page = await window.newPage();
  const find = (selector) => page.$(selector);
  return {
    pid: browser.process().pid,
    page,
    open: (url) => page.goto(url),
    run: (expression) => page.evaluate(expression),
    click: async (selector) => (await find(selector)).click(),
    type: async (selector, text) => (await find(selector)).type(text),
    upload: async (selector, paths) => (await find(selector)).uploadFile(...paths),
    picture: () => page.screenshot(),
  };
}

async function byWebDriver({ proxy, downloads, env, width, height, colorScheme, driverPort: port, onEnd }) {
  fs.writeFileSync(`${env.XDG_CONFIG_HOME}/user-dirs.dirs`, `XDG_DOWNLOAD_DIR="${downloads}"\n`);
  const screen = spawn(locate('Xvfb'), ['-displayfd', '1', '-screen', '0', '1600x1200x24'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  onEnd(() => void screen.kill());
  const DISPLAY = `:${String((await once(screen.stdout, 'data'))[0]).trim()}`;
  // The browser ignores the session's `proxy` capability.
  const through = `socks5://127.0.0.1:${proxy}`;
  const proxying = {
    GIO_USE_PROXY_RESOLVER: 'libproxy',
    http_proxy: through,
    https_proxy: through,
    no_proxy: '127.0.0.1',
  };
  const driver = spawn(locate('WebKitWebDriver'), [`--port=${port}`], {
    env: { ...env, ...proxying, DISPLAY, GTK_THEME: colorScheme === 'dark' ? 'Adwaita:dark' : 'Adwaita' },
    stdio: 'ignore',
    detached: true,
  });
  onEnd(() => void process.kill(-driver.pid, 'SIGKILL'));
  let base = `http://127.0.0.1:${port}`;
  async function call(path, body) {
    const response = await fetch(base + path, body && { method: 'POST', body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) throw new Error(`${path}: ${value.error}: ${value.message}`);
    return value;
  }
  for (let tries = 0; tries < 1200 && !(await call('/status').catch(() => undefined)); tries++)
    await sleep(50);
  const alwaysMatch = {
    acceptInsecureCerts: true,
  };
  base += `/session/${(await call('/session', { capabilities: { alwaysMatch } })).sessionId}`;
  const run = (expression) => call('/execute/sync', { script: `return (${expression})`, args: [] });
  const frame = await run('outerHeight - innerHeight');
  await call('/window/rect', { width, height: height + frame });
  const act = async (value, action, body) => {
    const [id] = Object.values(await call('/element', { using: 'css selector', value }));
    return call(`/element/${id}/${action}`, body);
  };
  return {
    pid: driver.pid,
    open: (url) => call('/url', { url }),
    run,
    click: (selector) => act(selector, 'click', {}),
    type: (selector, text) => act(selector, 'value', { text }),
    upload: (selector, paths) => act(selector, 'value', { text: paths.join('\n') }),
    picture: async () => Buffer.from(await call('/screenshot'), 'base64'),
  };
}

/** `onEnd` is given each step that ends the browser, to be run last first. */
export async function drive(engine, { home, ...given }) {
  const env = { PATH: process.env.PATH, LANG: 'C.UTF-8', HOME: home, XDG_CONFIG_HOME: home };
  const settings = { width: 1280, height: 800, ...given, env, proxy: await gate(given.onEnd) };
  return engine === 'webkit' ? byWebDriver(settings) : byPuppeteer(engine, settings);
}
