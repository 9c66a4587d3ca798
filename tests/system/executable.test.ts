// The single executables: this machine's with no Node on the path, arm64's under qemu, and Windows' under Wine.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { desk } from '../support/desktops.js';
import { natsNodes } from '../support/nats.js';
import { testRelay } from '../support/relay.js';
import { freePort, machine, ok, ROOT } from '../support/sandbox.js';
import { useWine } from '../support/wine.js';

const out = fs.mkdtempSync(path.join(os.tmpdir(), 'pk-release-'));
const executable = path.join(out, `pk-linux-${process.arch}`);
const bare = (config?, program = executable) => machine(config, { program: [program], env: { PATH: out } });

beforeAll(() => {
  const script = path.join(ROOT, 'scripts', 'package.js');
  execFileSync(
    process.execPath,
    [script, '--out', out, ...new Set([`linux-${process.arch}`, 'linux-arm64', 'win-x64'])],
    { stdio: 'pipe' },
  );
}, 300_000);
afterAll(() => fs.rmSync(out, { recursive: true }));

const windows = useWine();

test('it has checksums and licences', () => {
  expect(execFileSync('sha256sum', ['-c', 'SHA256SUMS'], { cwd: out }).toString()).toMatch(/pk-linux.*: OK/);
  const licences = fs.readFileSync(path.join(out, 'LICENSES.txt'), 'utf8');
  for (const name of ['\nws\n', '\ncommander\n', 'Node.js is licensed']) expect(licences).toContain(name);
});

test('it serves the page, and carries a clip, a folder, a link and an invitation', async () => {
  const http = `127.0.0.1:${await freePort()}`;
  const relay = await bare({}).serve(['-http', http]);
  for (const name of fs.readdirSync(path.join(ROOT, 'dist', 'page'))) {
    const address = `http://${http}/${name.replace(/\.gz$/, '')}`;
    const built = gunzipSync(fs.readFileSync(path.join(ROOT, 'dist', 'page', name)));
    expect(built.equals(Buffer.from(await (await fetch(address)).arrayBuffer())), name).toBe(true);
  }
  const [first, second] = [bare({ Connect: `ws://${http}/` }), bare()];
  const inviting = first.start(['invite']);
  const shown = () => /pk join \S+ (\S+)/.exec(inviting.read('stdout') + inviting.read('stderr'))?.[1];
  await expect.poll(shown).toBeDefined();
  await ok(second.run(['join', relay.address, shown()]));
  expect((await inviting.done).stderr + relay.read('stderr')).not.toContain('Warning');

  const large = 'a large clip '.repeat(1e5 * 5);
  await ok(first.run(['copy'], large));
  expect((await ok(second.run(['paste']))) === large).toBe(true);

  fs.mkdirSync(first.path('folder'));
  fs.writeFileSync(first.path('folder', 'file'), 'inside');
  await ok(first.run(['copy', 'folder']));
  await ok(second.run(['paste', '-o', '.']));
  expect(fs.readFileSync(second.path('folder', 'file'), 'utf8')).toBe('inside');

  const link = (await ok(first.run(['send'], 'by a link'))).trim();
  expect(await ok(bare().run(['receive', link]))).toBe('by a link');
});

test('it stands in for piknik, with a code cache, and names itself in a unit', async () => {
  const piknik = path.join(out, 'piknik');
  fs.symlinkSync(executable, piknik);
  const user = bare({ Connect: (await bare({}, piknik).serve()).address }, piknik);
  await ok(user.run(['-copy'], 'x'));
  for (let run = 0; run < 2; run++) expect(await ok(user.run(['-paste']))).toBe('x');
  expect(fs.readdirSync(user.path('.cache', 'pk')).join()).toMatch(/code-paste/);
  expect(await ok(user.run(['service', 'sync']))).toMatch(new RegExp(`ExecStart="?${executable}"? "?sync`));
  expect(await ok(user.run(['shell-init', 'bash']))).toContain('pk copy');
});

test('it keeps clips in NATS, and serves metrics', async () => {
  const nats = await natsNodes();
  const metrics = `127.0.0.1:${await freePort()}`;
  const relay = await bare({ Nats: nats[0].url, NatsReplicas: 1, MetricsListen: metrics }).serve();
  const user = bare({ Connect: relay.address });
  await ok(user.run(['copy'], 'x'));
  expect(await ok(user.run(['paste']))).toBe('x');
  expect(await (await fetch(`http://${metrics}/metrics`)).text()).toContain('pk_');
});

test('it starts itself to hold an X11 clipboard', async () => {
  const relay = await testRelay();
  const user = await desk(relay);
  const run = (...args) => ok(user.startCommand([executable, ...args], { env: { PATH: out } }).done);
  await ok(user.run(['copy'], 'held'));
  await run('paste', '-clipboard');
  await user.holds('held');
});

test('those for arm64 and Windows carry a compressed link, and Windows its clipboard too', async () => {
  const relay = await testRelay();
  const arm = relay.machine(
    {},
    { program: ['qemu-aarch64-static', '-L', '/usr/aarch64-linux-gnu', path.join(out, 'pk-linux-arm64')] },
  );
  const user = windows({ Connect: relay.address }, [path.join(out, 'pk-win-x64.exe')]);
  const content = 'from arm64 '.repeat(1000);
  await ok(user.run(['receive', '-clipboard'], await ok(arm.run(['send', '-compress'], content))));
  await ok(user.run(['copy', '-clipboard']));
  expect((await ok(arm.run(['paste']))) === content).toBe(true);
});

test('it offers files in every type on Wayland', async () => {
  const user = await desk(await testRelay(), 'wayland', 'Files = true');
  await ok(user.run(['copy', '.piknik.toml']));
  await ok(user.startCommand([executable, 'paste', '-clipboard'], { env: { PATH: out } }).done);
  expect(await ok(user.sh('wl-paste --list-types'))).toContain('gnome-copied-files');
});
