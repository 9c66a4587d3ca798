// One way to drive Debian's Chromium, Firefox and WebKit. A browser can reach `relay.test`, which is loopback, and nothing else.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import axe from 'axe-core';
import puppeteer from 'puppeteer-core';
import { expect, onTestFinished } from 'vitest';
import { freePort, temporaryFolder } from './sandbox.js';

export const ENGINES = ['chromium', 'firefox', 'webkit'];
export const HOST = 'relay.test';

const locate = (program) => execFileSync('sh', ['-c', `command -v ${program}`], { encoding: 'utf8' }).trim();

/** A SOCKS 5 proxy, which is the one way to name a host that all three engines have. */
async function gate() {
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
  onTestFinished(() => void server.close());
  return server.address().port;
}

async function byPuppeteer(engine, { proxy, downloads, env, width, height, colorScheme }) {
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
      'browser.download.folderList': 2,
      'browser.download.dir': downloads,
      'layout.css.prefers-color-scheme.content-override': isDark ? 0 : 1,
    },
  });
  const browser = await puppeteer.launch({
    ...(engine === 'firefox' ? firefox() : chromium),
    env,
    acceptInsecureCerts: true,
    defaultViewport: { width, height },
    timeout: 120_000,
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const find = (selector) => page.$(selector);
  return {
    open: (url) => page.goto(url),
    run: (expression) => page.evaluate(expression),
    click: async (selector) => (await find(selector)).click(),
    type: async (selector, text) => (await find(selector)).type(text),
    upload: async (selector, paths) => (await find(selector)).uploadFile(...paths),
    picture: () => page.screenshot(),
  };
}

async function byWebDriver({ proxy, downloads, env, width, height, colorScheme }) {
  fs.writeFileSync(`${env.XDG_CONFIG_HOME}/user-dirs.dirs`, `XDG_DOWNLOAD_DIR="${downloads}"\n`);
  const screen = spawn(locate('Xvfb'), ['-displayfd', '1', '-screen', '0', '1600x1200x24'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  onTestFinished(() => void screen.kill());
  const DISPLAY = `:${String((await once(screen.stdout, 'data'))[0]).trim()}`;
  const port = await freePort();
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
  onTestFinished(() => void process.kill(-driver.pid, 'SIGKILL'));
  let base = `http://127.0.0.1:${port}`;
  async function call(path, body?) {
    const response = await fetch(base + path, body && { method: 'POST', body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) throw new Error(`${path}: ${value.error}: ${value.message}`);
    return value;
  }
  await expect.poll(() => call('/status')).toBeDefined();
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
    open: (url) => call('/url', { url }),
    run,
    click: (selector) => act(selector, 'click', {}),
    type: (selector, text) => act(selector, 'value', { text }),
    upload: (selector, paths) => act(selector, 'value', { text: paths.join('\n') }),
    picture: async () => Buffer.from(await call('/screenshot'), 'base64'),
  };
}

/** A browser with an empty profile, until the test ends. WebKit's window is 447 px wide at least. */
export async function launch(engine, { width = 1280, height = 800, colorScheme = 'light' } = {}) {
  const [home, downloads] = [temporaryFolder(), temporaryFolder()];
  const env = { PATH: process.env.PATH, LANG: 'C.UTF-8', HOME: home, XDG_CONFIG_HOME: home };
  const settings = { proxy: await gate(), downloads, env, width, height, colorScheme };
  const driver = await (engine === 'webkit' ? byWebDriver(settings) : byPuppeteer(engine, settings));

  /** The arguments and the result must be JSON. */
  const evaluate = (action, ...values) => driver.run(`(${action})(...${JSON.stringify(values)})`);
  const textOf = (selector) =>
    evaluate(
      (selector) =>
        [...document.querySelectorAll(selector)]
          .filter((each) => each.checkVisibility())
          .map((each) => each.innerText)
          .join('\n'),
      selector,
    );
  /** Waits for the first visible match, with exactly this text if one is given, and returns a selector for it alone. */
  async function target(selector, text?) {
    const mark = (selector, text) => {
      document.querySelector('[data-target]')?.removeAttribute('data-target');
      const found = [...document.querySelectorAll(selector)].find(
        (each) => each.checkVisibility() && (!text || each.innerText.trim() === text),
      );
      found?.setAttribute('data-target', '');
      return found !== undefined;
    };
    await expect.poll(() => evaluate(mark, selector, text), { message: text ?? selector }).toBe(true);
    return '[data-target]';
  }

  /** The page may replace an element between its finding and the click. */
  async function click(selector, text?, tries = 3) {
    await driver.click(await target(selector, text)).catch((error) => {
      if (tries === 1 || !/detached|stale element|no such element|of null/.test(error.message)) throw error;
      return click(selector, text, tries - 1);
    });
  }

  return {
    evaluate,
    textOf,
    /** A loopback address becomes `relay.test`, so that plain HTTP is no secure context. */
    open: (url) => driver.open(url.replace('127.0.0.1', HOST)),
    shows: (selector, pattern) => expect.poll(() => textOf(selector)).toMatch(pattern),
    click: (selector) => click(selector),
    press: (label, scope = 'body') => click(`${scope} button`, label),
    type: async (selector, text) => driver.type(await target(selector), text),
    upload: driver.upload,
    screenshot: async (file) => fs.writeFileSync(file, await driver.picture()),
    /** Waits until the download has that name and size, and returns its path. */
    async downloaded(name, size) {
      await expect.poll(() => fs.statSync(`${downloads}/${name}`).size).toBe(size);
      return `${downloads}/${name}`;
    },
    async expectAccessible() {
      await driver.run(`(() => { ${axe.source}\n })()`);
      const found = await evaluate(async () =>
        (await globalThis.axe.run()).violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      );
      expect(found).toEqual([]);
    },
  };
}
