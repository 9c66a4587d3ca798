import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { sendTo } from '../../src/index.js';
import { digest, MiB, noise } from '../support/bytes.js';
import { at, filesUnder } from '../support/links.js';
import { middlebox, testRelay, unmarked } from '../support/relay.js';
import { fails, freePort, machine, ok, temporaryFolder } from '../support/sandbox.js';
import { archiveOf, END, member } from '../support/tar-formats.js';
import { file, folder, plant, survey } from '../support/trees.js';

const TREE = { photos: folder({ a: file('a'), deep: folder({ b: file('b') }) }) };
const lines = (output) =>
  output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

async function setUp(config?) {
  const relay = await testRelay(config);
  const [owner, outsider] = [relay.machine(), machine()];
  const link = async (args, input?, options?) => (await ok(owner.run(args, input, options))).trim();
  return { relay, owner, outsider, link };
}

test('a folder reaches an empty home by one command on each side, and leaves no configuration there', async () => {
  const { owner, outsider } = await setUp();
  plant(owner.home, TREE);
  const sent = await owner.run(['send', 'photos']);
  expect(sent).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/^pk:\/\/\S+#\S+\n$/) });
  await ok(outsider.run(['receive', '-o', 'in/', sent.stdout.trim()]));
  expect(survey(outsider.path('in'))).toEqual(TREE);
  expect(fs.readdirSync(outsider.home).sort()).toEqual(['.bin', 'in']);
});

test('the link, its password and the content can all come on standard input, from a pipe or a file', async () => {
  const { owner, outsider, link } = await setUp();
  const locked = await link(['send', '-password'], 'secret', { env: { PK_PASSWORD: 'a b' } });
  expect(await ok(outsider.run(['receive'], `${locked}\r\na b\r\n`))).toBe('secret');
  await fails(outsider.run(['receive', locked]), /needs a password.*PK_PASSWORD/);
  await fails(owner.run(['send', '-password'], 'content'), /no terminal.*PK_PASSWORD/);

  const request = await link(['request']);
  fs.writeFileSync(outsider.path('both'), `${request}\nfrom a file`);
  await ok(outsider.sh('pk send -to - < both'));
  await ok(outsider.run(['send', '-to', '-'], Buffer.concat([Buffer.from(`${request}\n`), noise(MiB)])));
  expect(await owner.run(['receive'], request)).toMatchObject({
    stdout: 'from a file',
    stderr: expect.stringContaining('still waiting: 1 upload'),
  });
  expect(digest((await owner.run(['receive', request])).bytes)).toBe(digest(noise(MiB)));
});

test('each action reports in JSON', async () => {
  const { owner, outsider } = await setUp();
  const json = async (user, ...args) => lines(await ok(user.run([...args, '-json'], 'hello')));
  const expires = expect.stringMatching(/^\d{4}-.*Z$/);
  const [sent] = await json(owner, 'send', '-once');
  expect(sent).toEqual({
    event: 'sent',
    link: expect.stringContaining(sent.id),
    id: sent.id,
    expires,
    size: 5,
    once: true,
  });
  const [request] = await json(owner, 'request', '-maxlen', '2');
  expect(request).toMatchObject({ event: 'requested', maxBytes: 2 * MiB, expires });
  expect(await json(outsider, 'send', '-to', request.link)).toEqual([{ event: 'uploaded', size: 5 }]);
  expect(await json(owner, 'links')).toMatchObject([
    { event: 'link', waiting: 1, created: expires },
    { id: sent.id },
  ]);
  expect(await json(outsider, 'receive', '-o', 'x', sent.link)).toMatchObject([
    { event: 'received', size: 5, paths: ['x'] },
  ]);
  expect(await json(owner, 'links', '-delete', request.id)).toEqual([{ event: 'deleted', id: request.id }]);
  expect(lines((await outsider.run(['receive', '-json', sent.link])).stderr)).toMatchObject([
    { code: 'spent' },
  ]);
  expect(await ok(owner.run(['links', '-all']))).toMatch(
    /^ID .*\n\w{8} +request +deleted .*\n\w{8} +clip, once +spent +5 B +1 fetch /,
  );
});

test('a once-link outlives a receiver that cannot write, and a killed one goes on from its file', async () => {
  const { relay, owner, outsider, link } = await setUp();
  fs.writeFileSync(owner.path('big'), noise(12 * MiB));
  const once = await link(['send', '-once', 'big']);
  await fails(outsider.sh(`pk receive '${once}' > /dev/full`), /no space left/);
  fs.writeFileSync(outsider.path('big'), 'mine');
  await fails(outsider.run(['receive', '-o', '.', once]), /big already exists/);

  const stalling = await middlebox(relay.address, (piece, { offset }) =>
    offset > 8 * MiB ? undefined : piece,
  );
  const doomed = outsider.start(['receive', '-o', 'copy', at(stalling.address, once)]);
  await expect
    .poll(() => Math.max(...filesUnder(outsider.home).map((name) => fs.statSync(name).size)))
    .toBeGreaterThan(5 * MiB);
  await doomed.kill('SIGTERM');
  await relay.until({ clients: 0 });
  await ok(outsider.run(['receive', '-o', 'copy', once]));
  expect(digest(fs.readFileSync(outsider.path('copy')))).toBe(digest(noise(12 * MiB)));
  await fails(outsider.run(['receive', once]), /used once, and it has been/);
});

test("outsiders' uploads stay in the folder, replace nothing, and run no command", async () => {
  const { relay, owner, link } = await setUp();
  const request = await link(['request']);
  const watching = owner.start(['watch', '-json', '-exec', 'touch ran']);
  await watching.until('stderr', /watching/);
  const bomb = gzipSync(archiveOf({ bomb: file('\0'.repeat(8 * MiB)) }));
  for (const [content, options] of [
    ['first', { name: 'scan.pdf' }],
    ['second', { name: 'scan.pdf' }],
    [Buffer.concat([member({ name: '../escaped' }), END]), { name: 'a.tar', file: { archive: true } }],
    ['third', { name: '../../.profile\x1b[2J', file: { mode: 0o6777 } }],
    [bomb, {}],
  ])
    await sendTo(request, content, options);
  const before = fs.readdirSync(owner.home);
  const { code, stderr } = await owner.run(['receive', '-force', '-o', 'in/', request]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('1 of 5 uploads could not be saved')]);
  expect(stderr).not.toContain('\x1b');

  const saved = filesUnder(owner.path('in'));
  expect(saved.map((name) => digest(fs.readFileSync(name))).sort()).toEqual(
    ['first', 'second', 'third', bomb].map(digest).sort(),
  );
  expect(saved.map((name) => fs.statSync(name).mode & 0o7022)).toEqual([0, 0, 0, 0]);
  expect(fs.readdirSync(owner.home).filter((name) => !before.includes(name))).toEqual(['in']);
  expect(await relay.client().links()).toMatchObject([{ waiting: 1 }]);
});

test('a code is one line to run, and a receive that fails after it gives the link', async () => {
  const { owner, outsider } = await setUp();
  fs.writeFileSync(owner.path('note'), 'by code');
  fs.writeFileSync(outsider.path('note'), 'mine');
  const sending = owner.start(['send', '-code', '-once', 'note']);
  await sending.until('stdout', /^pk receive \S+ \d+(-[a-z]+){3}\n$/);
  const { code, stderr } = await outsider.sh(`${sending.read('stdout').trim()} -o .`);
  expect([code, (await sending.done).code]).toEqual([1, 0]);
  expect(await ok(outsider.run(['receive', /pk:\/\/\S+/.exec(stderr)[0]]))).toBe('by code');
});

test('a guess gets the next step', async () => {
  const { owner, outsider, link } = await setUp();
  const [sent, request] = [await link(['send'], 'x'), await link(['request'])];
  for (const [user, args, pattern, code] of [
    [outsider, [sent], /a link is no action.*pk receive/, 2],
    [outsider, ['receive'], /no link was given/, 2],
    [outsider, ['receive', sent, 'file'], /-o PATH/, 2],
    [outsider, ['receive', '7-maple-orbit-tigre'], /word 3 of the code is misspelt/, 1],
    [outsider, ['receive', sent.split('#')[0]], /secret, which follows its #, is missing/],
    [outsider, ['receive', request], /pk send -to LINK PATH/],
    [outsider, ['send', '-to', sent], /takes nothing.*pk receive/],
    [outsider, ['send', '-to', request, '-once'], /-once does not go with -to/, 2],
    [outsider, ['send'], /no configuration/],
    [owner, ['request', '-maxlen', '0'], /above 0/],
    [owner, ['links', '-delete', 'zzzz'], /no such link.*pk links/],
    [owner, ['send', 'missing'], /missing/],
  ])
    expect(await fails(user.run(args, ''), pattern, code)).not.toContain(sent.split('#')[1]);
  await fails((await testRelay(unmarked)).machine().run(['send'], 'x'), /the relay is piknik/);
});

test('links outlive a kill of the relay, and their bytes then leave its disk', async () => {
  const [Listen, DataDir] = [`127.0.0.1:${await freePort()}`, temporaryFolder()];
  const [owner, outsider] = [machine({ Listen, Connect: Listen, DataDir }), machine()];
  let relay = await owner.serve();
  const restart = async () => (await relay.kill(), (relay = await owner.serve()));
  const [once, request] = [
    (await ok(owner.run(['send', '-once'], noise(2 * MiB)))).trim(),
    (await ok(owner.run(['request']))).trim(),
  ];
  await restart();
  await ok(outsider.run(['send', '-to', request], 'arrived'));
  expect(digest((await outsider.run(['receive', once])).bytes)).toBe(digest(noise(2 * MiB)));
  await restart();
  await fails(outsider.run(['receive', once]), /used once/);
  expect(await ok(owner.run(['receive', request]))).toBe('arrived');
  expect(
    filesUnder(DataDir).filter((name) => fs.statSync(name).size > 2048 || name.endsWith('.clip')),
  ).toEqual([]);
  expect(relay.read('stderr')).not.toContain('damaged');
});

test('an upload whose name is taken gets a free one, in any run and with -force', async () => {
  const { owner, link } = await setUp();
  const request = await link(['request']);
  for (const [index, flags] of [[], [], ['-force']].entries()) {
    await sendTo(request, `scan ${index}`, { name: 'scan.pdf' });
    await sendTo(request, `text ${index}`);
    await sendTo(request, archiveOf({ 'notes.txt': file(`notes ${index}`) }), {
      name: 'a.tar',
      file: { archive: true },
    });
    await ok(owner.run(['receive', ...flags, '-o', 'in/', request]));
  }
  const read = (name) => fs.readFileSync(owner.path('in', name), 'utf8');
  expect(
    ['scan.pdf', 'scan (3).pdf', 'clip.txt', 'clip (2).txt', 'notes.txt', 'notes (3).txt'].map(read).join(),
  ).toBe('scan 0,scan 2,text 0,text 1,notes 0,notes 2');
});

test('a link that is wrapped opens from operands and from standard input', async () => {
  const { outsider, link } = await setUp();
  const whole = await link(['send'], 'found');
  const halves = [whole.slice(0, 60), whole.slice(60)];
  expect(await ok(outsider.run(['receive', ...halves]))).toBe('found');
  expect(await ok(outsider.run(['receive'], `${halves.join('\n')}.\n`))).toBe('found');
});
