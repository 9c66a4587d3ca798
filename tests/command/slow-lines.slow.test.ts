import fs from 'node:fs';
import { expect, test } from 'vitest';
import { digest, MiB } from '../support/bytes.js';
import { prose } from '../support/prose.js';
import { middlebox, testRelay, unmarked } from '../support/relay.js';
import { machine, ok } from '../support/sandbox.js';
import { file, folder, plant, survey } from '../support/trees.js';

const TREE = { project: folder({ a: file(prose(2 * MiB).toString()), b: file('b', 0o755) }) };

/** Whether what `user` sends on the way is well under its size. */
async function setUp(config?, relayConfig?) {
  const relay = await testRelay(relayConfig);
  const path = await middlebox(relay.address);
  const user = machine({ Connect: path.address, ...config });
  plant(user.home, TREE);
  const isCompressed = async (line) => {
    path.seen.client.length = 0;
    await ok(user.sh(line));
    return Buffer.concat(path.seen.client).length < MiB;
  };
  return { relay, user, isCompressed };
}

test('paths given to push and send are compressed, and anything else only when asked', async () => {
  const { isCompressed } = await setUp();
  const pushing = (rest) => `pk pull > /dev/null & pk push -wait ${rest} && wait $!`;
  for (const [line, expected] of [
    [pushing('project'), true],
    [pushing('-compress=false project'), false],
    [pushing('< project/a'), false],
    [`cat project/a | (${pushing('/dev/fd/3')}) 3<&0`, false],
    [pushing('-compress < project/a'), true],
    ['pk send project', true],
    ['pk send -ttl 1h -compress=false project', false],
    ['pk send < project/a', false],
    ['pk copy -channel work project', false],
    ['pk copy -compress project && pk paste -o in/ && diff -r project in/project', true],
  ])
    expect(await isCompressed(line), line).toBe(expected);
});

test('Compress covers pipes and named channels', async () => {
  const { isCompressed } = await setUp({ Compress: true });
  expect([
    await isCompressed('pk send < project/a'),
    await isCompressed('pk copy -channel a < project/a'),
    await isCompressed('pk copy < project/a'),
  ]).toEqual([true, true, false]);
});

test('push and pull carry a file or a folder with its name, and a folder even through a piknik relay', async () => {
  const { user } = await setUp();
  const report = await ok(user.sh('pk push -wait project/b & pk pull -json -o one/ && wait $!'));
  expect(JSON.parse(report)).toMatchObject({ event: 'pulled', name: 'b', size: 1, paths: ['one/b'] });
  await ok(user.sh('pk push -wait -channel c project & pk pull -channel c -o all/ && wait $!'));
  expect([survey(user.path('one')), survey(user.path('all'))]).toEqual([{ b: file('b', 0o755) }, TREE]);

  const old = await setUp({}, unmarked);
  const pulling = old.user.run(['pull', '-o', 'all/']);
  await old.relay.until({ waiting: 1 });
  await Promise.all([ok(old.user.run(['push', 'project'])), ok(pulling)]);
  expect(digest(fs.readFileSync(old.user.path('all/project/a')))).toBe(digest(prose(2 * MiB)));
});

test("a compressed stream is held to the puller's limit by what it expands to", async () => {
  const { relay } = await setUp();
  const pulling = relay.machine({ MaxStreamBytes: 4 * MiB }).run(['pull']);
  await relay
    .client()
    .push(Buffer.alloc(64 * MiB), { compress: true, wait: true })
    .catch(() => {});
  const { code, stderr, bytes } = await pulling;
  expect([code, stderr, bytes.length <= 4 * MiB]).toEqual([
    1,
    expect.stringContaining('MaxStreamBytes'),
    true,
  ]);
});

test('init turns the direct path on, and pairing passes on what the inviter has', async () => {
  const fresh = machine();
  await ok(fresh.run(['init', '-listen', '127.0.0.1:1']));
  expect(fs.readFileSync(fresh.file, 'utf8')).toMatch(/^Direct += true$/m);
  for (const Direct of [true, undefined]) {
    const relay = await testRelay();
    const [inviting, joiner] = [relay.machine({ Direct }).start(['invite']), machine()];
    await inviting.until('stdout', /pk join .*\n/);
    await ok(joiner.sh(/pk join .*/.exec(inviting.read('stdout'))[0]));
    expect(/^Direct += true$/m.test(fs.readFileSync(joiner.file, 'utf8'))).toBe(Boolean(Direct));
  }
});
