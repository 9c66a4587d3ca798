// Files, HTML, images, selections and withdrawing, between two desktops with real programs.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { startAgent } from '../support/agent.js';
import { text } from '../support/bytes.js';
import { loopbackCertificate } from '../support/certificates.js';
import { clipsOn, desk } from '../support/desktops.js';
import { IMAGES } from '../support/images.js';
import { namespace } from '../support/network.js';
import { testRelay } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

const QUIET = { NO_AT_BRIDGE: '1', GIO_USE_VFS: 'local', LANG: 'C.UTF-8' };

async function pair(sync = 'Files = true', kinds = ['x11', 'x11']) {
  const relay = await testRelay();
  const [a, b] = await Promise.all(kinds.map((kind) => desk(relay, kind, sync)));
  const [from, to] = await Promise.all([startAgent(a), startAgent(b)]);
  return { relay, a, b, from, to };
}

/** A window is shown before it takes keys, so they are pressed until they have had their effect. */
const pressUntil = (user, title, keys, isDone) =>
  expect
    .poll(
      async () =>
        (await isDone()) ||
        void (await user.sh(
          `xdotool search --onlyvisible --name '${title}' windowfocus --sync mousemove --window %1 400 330 click 1 key --delay 100 ${keys}`,
        )),
      { interval: 700 },
    )
    .toBe(true);

test.each(['ctrl+c', 'ctrl+x'])(
  'what a file manager takes with %s is pasted in another, and the source stays',
  async (keys) => {
    const { a, b, from, to } = await pair();
    await ok(
      a.sh(
        `mkdir -p outbox/photos/2026; echo deep >outbox/photos/2026/é.txt; echo top >'outbox/a #1 %20.txt'`,
      ),
    );
    fs.mkdirSync(b.path('inbox'));
    a.startCommand(['pcmanfm', a.path('outbox')], { env: QUIET });
    b.startCommand(['pcmanfm', b.path('inbox')], { env: QUIET });
    await pressUntil(a, 'outbox', `ctrl+a ${keys}`, () => from.events('sent').length > 0);
    await expect.poll(() => to.events('received').length).toBeGreaterThan(0);
    await pressUntil(b, 'inbox', 'ctrl+v', () => fs.readdirSync(b.path('inbox')).length > 0);
    await expect
      .poll(
        async () => (await b.sh(`diff -r inbox ${a.path('outbox')} && cat inbox/*.txt inbox/*/*/*`)).stdout,
      )
      .toBe('top\ndeep\n');
    expect([to.events('sent'), from.events('warning'), to.events('warning')]).toEqual([[], [], []]);
  },
);

test('Qt’s files reach GTK and Qt, by the agent and by -clipboard, and only with Files', async () => {
  const { relay, a, b, to } = await pair();
  await ok(a.sh(`mkdir 'a dir'; echo one >'a dir/1'; echo two >é`));
  const paths = ['a dir', 'é'].map((name) => a.path(name)).join('\n');
  const pasted = async (user, toolkit) => {
    const [folder, file] = text(await user.pasteIn(toolkit, 'files'))
      .split('\n')
      .sort();
    return [path.basename(folder), fs.readFileSync(`${folder}/1`, 'utf8'), fs.readFileSync(file, 'utf8')];
  };
  await a.copyIn('qt', paths, 'files');
  await to.untilCount('received', 1);
  for (const toolkit of ['gtk', 'qt']) expect(await pasted(b, toolkit)).toEqual(['a dir', 'one\n', 'two\n']);

  await ok(a.run(['copy', '-clipboard', '-channel', 'once']));
  const [c, off] = [await desk(relay, 'x11', 'Files = true'), await desk(relay)];
  await fails(off.run(['move', '-clipboard', '-channel', 'once']), /Files = true/);
  await ok(c.run(['move', '-clipboard', '-channel', 'once']));
  expect(await pasted(c, 'gtk')).toEqual(['a dir', 'one\n', 'two\n']);

  const agent = off.start(['sync']);
  await agent.until('stderr', /Syncing/);
  await off.copyIn('qt', paths, 'files');
  await agent.until('stderr', /it is files, which are sent with \[Sync\] Files = true/);
  await fails(off.run(['copy', '-clipboard']), /holds files/);
});

const EMPTY_DOCUMENT = `<?xml version="1.0" encoding="UTF-8"?>
<office:document xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0" office:version="1.3" office:mimetype="application/vnd.oasis.opendocument.text"><office:body><office:text/></office:body></office:document>`;
const NO_GREETINGS = `<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Common/Misc"><prop oor:name="ShowTipOfTheDay"><value>false</value></prop></item></oor:items>`;

test('a link, bold text and a table survive from Chromium to LibreOffice', async () => {
  const { relay, a, b, to } = await pair('');
  const profile = b.path('.config/libreoffice/4/user');
  fs.mkdirSync(profile, { recursive: true });
  fs.writeFileSync(`${profile}/registrymodifications.xcu`, NO_GREETINGS);
  fs.writeFileSync(b.path('letter.fodt'), EMPTY_DOCUMENT);
  b.startCommand(['soffice', '--nologo', '--norestore', 'letter.fodt'], {
    env: { ...QUIET, SAL_USE_VCLPLUGIN: 'gen' },
  });

  const page = await (await a.chromium()).newPage();
  await page.setContent(
    '<p><a href="https://example.org/x">a link</a> and <b>déjà ✓</b></p><table><tr><td>one<td>two</table><p>end',
  );
  for (const keys of ['Control+a', 'Control+c']) await page.keyboard.press(keys);
  await to.untilCount('received', 1);
  expect(text(await relay.client().paste())).toMatch(/^a link and déjà ✓\s+one\ttwo\s+end$/);

  const saved = () => fs.readFileSync(b.path('letter.fodt'), 'utf8');
  await pressUntil(b, 'letter.fodt', 'ctrl+v ctrl+s', () => /two.*<\/office:document>/s.test(saved()));
  const [, style] = /<text:span text:style-name="(\w+)">déjà ✓</.exec(saved());
  expect(saved()).toMatch(
    new RegExp(`style:name="${style}"[^>]*>\\s*<style:text-properties[^>]*fo:font-weight="bold"`),
  );
  expect(saved()).toMatch(
    /xlink:href="https:\/\/example.org\/x".*<table:table-cell.*>one<.*<table:table-cell.*>two</s,
  );
});

test('HTML also goes by -clipboard, from Wayland too, and not with -once', async () => {
  const relay = await testRelay();
  const [a, b, wayland] = [await desk(relay), await desk(relay), await desk(relay, 'wayland')];
  await a.copyIn('qt', '<b>é</b>', 'html');
  for (const [flags, html] of [
    [[], /^<meta [^>]*utf-8"><b>é<\/b>$/],
    [['-once'], /^$/],
  ]) {
    await ok(a.run(['copy', '-clipboard', ...flags]));
    await ok(b.run(['paste', '-clipboard']));
    expect(text(await b.pasteIn('qt', 'html'))).toMatch(html);
  }
  // Beside a text's type, wl-copy offers the same bytes as plain text.
  await wayland.copy('<i>w</i>', 'text/html');
  await ok(wayland.run(['copy', '-clipboard']));
  await ok(b.run(['paste', '-clipboard']));
  expect(text(await b.pasteIn('qt', 'html'))).toMatch(/<i>w<\/i>$/);
});

describe.each([
  ['x11', 'wayland'],
  ['wayland', 'x11'],
])('from %s to %s', (...kinds) => {
  test('each image keeps its type, and files are files', async () => {
    const { relay, a, b, to } = await pair('Files = true', kinds);
    for (const [type, image] of Object.entries(IMAGES)) {
      await a.put(image, type);
      await b.holds(image, type);
    }
    await ok(a.sh('mkdir d; echo in >d/f; echo out >g'));
    await a.put(`file://${a.path('d')}\r\nfile://${a.path('g')}\r\n`, 'text/uri-list');
    await to.untilCount('received', 6);
    const [folder, file] = text(await b.held('text/uri-list'))
      .trim()
      .split('\r\n')
      .sort();
    expect([`${folder}/f`, file].map((uri) => fs.readFileSync(new URL(uri), 'utf8'))).toEqual([
      'in\n',
      'out\n',
    ]);
    await b.copy('last');
    await a.holds('last');
    expect(await clipsOn(relay)).toEqual([...Object.keys(IMAGES), 'application/x-tar', 'last']);
  });

  test('an empty copy withdraws the text, and a selection travels', async () => {
    const { relay, a, b, from, to } = await pair('Selections = ["clipboard", "primary"]', kinds);
    const primary = {
      x11: ['xclip >/dev/null 2>&1', 'xclip -o'],
      wayland: ['wl-copy -p >/dev/null 2>&1', 'wl-paste -n -p'],
    };
    const selected = async () => (await b.sh(primary[kinds[1]][1])).stdout;
    await ok(a.sh(primary[kinds[0]][0], 'selected'));
    await b.holds('selected');
    await expect.poll(selected).toBe('selected');
    await a.put('password');
    await expect.poll(selected).toBe('password');
    await a.put('');
    await Promise.all([from.untilCount('withdrawn', 1), to.untilCount('withdrawn', 1)]);
    await b.holds('');
    expect([await selected(), await clipsOn(relay)]).toEqual(['', ['selected']]);
  });
});

test(
  'a program that clears withdraws its text, and one that quits or is killed does not',
  { timeout: 240_000 },
  async () => {
    const { relay, a, b, from, to } = await pair();
    let [sent, withdrawn] = [0, 0];
    const arrived = () => to.untilCount('received', ++sent);
    const gone = async () => {
      withdrawn++;
      await Promise.all([from.untilCount('withdrawn', withdrawn), to.untilCount('withdrawn', withdrawn)]);
      await b.holds('');
    };
    // Tk empties what it owns without a word to the display.
    for (const toolkit of ['qt', 'gtk']) {
      const program = await a.copyIn(toolkit, `${toolkit} clears`, 'text', 'clear');
      await arrived();
      program.child.kill('SIGUSR1');
      await gone();
    }
    await a.put('xsel clears');
    await arrived();
    await ok(a.sh('xsel --clipboard --clear'));
    await gone();

    // Each on a desktop of its own, which is then left alone for longer than a withdrawal takes.
    const leavers = {
      ...Object.fromEntries(
        ['qt', 'gtk', 'tk'].map((toolkit) => [
          toolkit,
          async (user) => {
            const program = await user.copyIn(toolkit, toolkit, 'text', 'quit');
            return () => program.kill('SIGUSR1');
          },
        ]),
      ),
      killed: async (user) => (await user.copyIn('gtk', 'killed')).kill,
      async chromium(user) {
        const browser = await user.chromium();
        const page = await browser.newPage();
        await page.setContent('chromium');
        for (const keys of ['Control+a', 'Control+c']) await page.keyboard.press(keys);
        return () => browser.close();
      },
    };
    for (const copy of Object.values(leavers)) {
      const user = await desk(relay, 'x11', 'Direction = "send"');
      await startAgent(user);
      const leave = await copy(user);
      await arrived();
      await leave();
    }
    await a.put('later');
    await arrived();
    await a.put('');
    await gone();
    expect(await clipsOn(relay)).toEqual(Object.keys(leavers));
  },
);

test('a selection is sent once the button is let go', async () => {
  const { relay, a, from } = await pair('Selections = ["primary"]');
  await ok(a.sh('xdotool mousedown 1'));
  for (const words of ['g', 'gr', 'grown']) await ok(a.sh('xclip >/dev/null 2>&1; sleep 0.6', words));
  await a.copy('the clipboard is left alone');
  await ok(a.sh('xdotool mouseup 1'));
  await from.untilCount('sent', 1);
  expect(await clipsOn(relay)).toEqual(['grown']);
});

test.each([
  ['IgnoreApps = ["XClip", "chromium"]', ['gtk']],
  ['OnlyApps = ["xclip", "chromium"]', ['xclip', 'chromium']],
  ['OnlyApps = ["toolkit.py"]', ['gtk']],
])('with %s, what is sent is %j', async (sync, expected) => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11', sync);
  const agent = await startAgent(user);
  const page = await (await user.chromium()).newPage();
  await page.setContent('chromium');
  const copies = [
    () => user.put('xclip'),
    () => user.copyIn('gtk', 'gtk'),
    () => page.keyboard.press('Control+a').then(() => page.keyboard.press('Control+c')),
  ];
  for (const [index, copy] of copies.entries()) {
    await copy();
    await expect.poll(() => agent.events('sent').length + agent.events('skipped').length).toBe(index + 1);
  }
  expect(await clipsOn(relay)).toEqual(expected);
});

test('a notification server shows an arrival', async () => {
  const relay = await testRelay();
  const user = await desk(relay, 'x11', 'Notify = true');
  // The bus is asked, since a question to the server would start a second one.
  const hasServer =
    'dbus-send --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.GetNameOwner string:org.freedesktop.Notifications';
  const session = user.startCommand([
    'dbus-run-session',
    'sh',
    '-c',
    `dunst -print & until ${hasServer} >&2; do sleep .1; done; pk sync`,
  ]);
  await session.until('stderr', /Syncing/);
  await relay.client({ deviceName: 'a <b>&' }).copy('private');
  await session.until('stdout', /appname: 'pk'.*Received 7 B from a /s);
  expect(session.read('stdout')).not.toContain('private');
});

test('curl copies and pastes through the API: on a port, a socket, and with TLS', async () => {
  const { cert, key } = loopbackCertificate();
  const relay = await testRelay();
  const user = await desk(relay, 'x11', '[[Token]]\nSecret = "a long enough secret"\nAllow = "read-write"');
  const [{ api }] = (await startAgent(user, ['-api', '0'])).events('ready');
  const curl = `curl -sS -H "Authorization: Bearer a long enough secret"`;
  const line = `${curl} -H "X-Copa-Namespace: default" http://${api}/api/clipboard`;
  // Past 1 MiB, curl asks before it sends.
  const long = 'line\n'.repeat(300_000);
  expect(await ok(user.sh(`${line} -X POST --data-binary @-`, long))).toBe('ok');
  await user.holds(long);
  await user.copy('from the desktop');
  await expect.poll(() => ok(user.sh(line))).toBe('from the desktop');

  await startAgent(user, ['-channel', 'other', '-api', user.path('api')]);
  expect(
    await ok(user.sh('curl -sS --unix-socket api -d hi http://pk/api/clipboard && pk -channel other')),
  ).toBe('okhi');

  const { prefix } = namespace();
  const remote = machine({}, { prefix });
  remote.configure(
    { Listen: '127.0.0.1:8075', Connect: '127.0.0.1:8075', TlsCert: cert, TlsKey: key },
    '[[Token]]\nSecret = "a long enough secret"\nAllow = "read-write"',
  );
  await startAgent(remote, ['-api', '0.0.0.0:8443']);
  await machine({ Listen: '127.0.0.1:8075' }, { prefix }).serve();
  const secure = `${curl} --cacert ${cert} https://127.0.0.1:8443/api/clipboard`;
  expect(await ok(remote.sh(`${secure} -d safe && ${secure} && ${secure} -H 'Host: example.org'`))).toBe(
    'oksafethe Host is not this machine\n',
  );
});
