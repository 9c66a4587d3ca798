// What is sent is what the named paths hold, or the copy fails and the earlier clip stays.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { digest, MiB, noise, text } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { fails, ok, ROOT } from '../support/sandbox.js';
import { file, folder, plant, survey } from '../support/trees.js';

const MEDDLER = `--require ${JSON.stringify(path.join(ROOT, 'tests/support/meddle.cjs'))}`;

async function meddling(MEDDLE, size, Channel = '') {
  const relay = await testRelay();
  await relay.client().copy('earlier', { channel: Channel });
  const user = relay.machine({ Channel }, { env: { NODE_OPTIONS: MEDDLER, MEDDLE, VICTIM: 'd/victim' } });
  plant(user.path('d'), { a: file('a'), victim: file('v'.repeat(size)), z: file('z') });
  const clip = async () => text(await relay.client().paste({ channel: Channel }));
  return { relay, user, clip };
}

describe.runIf(process.platform === 'linux')('on Linux', () => {
  describe.each(['shrinks', 'is emptied', 'grows', 'is rewritten', 'is rewritten under its old time'])(
    'a file that %s while it is read',
    (change) => {
      test.each([
        ['pk copy d/victim', 3 * MiB, 'work'],
        ['pk copy < d/victim', 100, ''],
        ['pk copy d', 100, 'work'],
        ['pk copy d', 3 * MiB, ''],
      ])('fails `%s`, at %i bytes', async (line, size, channel) => {
        const { user, clip } = await meddling(change, size, channel);
        await fails(user.sh(line), /changed while it was read/);
        expect(await clip()).toBe('earlier');
      });
    },
  );

  test('a file that shrinks while it is pushed fails both ends', async () => {
    const { relay, user } = await meddling('shrinks', 3 * MiB, 'work');
    const receiver = relay.machine({ Channel: 'work' });
    const pull = receiver.start(['pull', '-o', 'out']);
    await fails(user.sh('pk push -wait < d/victim'), /changed while it was read/);
    expect([(await pull.done).code, fs.existsSync(receiver.path('out'))]).toEqual([1, false]);
  });

  test('a file that vanishes during the walk fails the copy, which names the way round', async () => {
    const { user, clip } = await meddling('vanishes', 1);
    await fails(user.sh('pk copy d'), /cannot read d\/victim: no such file.*-skip-errors/);
    expect(await clip()).toBe('earlier');
  });

  test.each([
    ['vanishes', 1],
    ['grows', 100],
    ['shrinks', 6 * MiB],
  ])('-skip-errors leaves out a file that %s, and sends the rest', async (change, size) => {
    const { relay, user } = await meddling(change, size);
    const large = noise(5 * MiB).toString('latin1');
    plant(user.path('d'), { large: file(large) });
    expect(await user.sh('pk copy -skip-errors d')).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^pk: warning: d\/victim is left out: .*\n$/),
    });
    const receiver = relay.machine();
    await ok(receiver.run(['-o', 'in/', '-preserve']));
    expect(survey(receiver.path('in/d'))).toEqual({ a: file('a'), large: file(large), z: file('z') });
  });

  test('whatever a named path yields is sent, whatever size or kind it states', async () => {
    const user = (await testRelay()).machine({ Channel: 'work' });
    // These state the sizes 0 and 4096.
    const shown = ['/proc/version', '/sys/devices/system/cpu/possible'].filter((each) => fs.existsSync(each));
    fs.writeFileSync(user.path('large'), noise(5 * MiB));
    await ok(
      user.sh(
        `mkfifo pipe; cat large > pipe & echo piped | pk copy ${shown.join(' ')} pipe /dev/null /dev/stdin && pk -o in/`,
      ),
    );
    for (const each of shown) {
      expect(fs.readFileSync(user.path('in', path.basename(each)), 'utf8')).toBe(
        fs.readFileSync(each, 'utf8'),
      );
      expect(await ok(user.sh(`pk copy ${each} && pk && pk copy < ${each} && pk`))).toBe(
        fs.readFileSync(each, 'utf8').repeat(2),
      );
    }
    expect(digest(fs.readFileSync(user.path('in/pipe')))).toBe(digest(noise(5 * MiB)));
    expect(await ok(user.sh('cat in/null in/stdin'))).toBe('piped\n');
  });

  test('a file of /proc that is longer than a small file is sent whole', async () => {
    const user = (await testRelay()).machine();
    const env = { ONE: '1'.repeat(100_000), TWO: '2'.repeat(100_000) };
    await ok(user.run(['copy', '/proc/self/environ', '/proc/version'], '', { env }));
    expect(await ok(user.sh('pk -o in/ && cat in/environ'))).toContain(`ONE=${env.ONE}\0TWO=${env.TWO}\0`);
  });

  test('an operand, a path of -o and a working folder need not be UTF-8', async () => {
    const user = (await testRelay()).machine();
    const sent = { 'f\xe9': file('1'), 'f\xe8': file('2') };
    plant(user.path('top'), { 'd\xe9': folder(sent) });
    const lines = [
      String.raw`e=$(printf '\351') && cd top/d$e`,
      'pk copy . && pk -preserve -o ../o$e/',
      'pk copy f$e && pk -preserve -o ../o$e && pk -preserve -o=../g$e',
      'pk copy f* && pk -preserve -o ../o$e/d$e/../p/',
    ];
    await ok(user.sh(lines.join(' && ')));
    expect(survey(user.path('top'))).toMatchObject({
      'o\xe9': { children: { 'd\xe9': { children: sent }, 'f\xe9': file('1'), p: { children: sent } } },
      'g\xe9': file('1'),
    });
    await fails(user.sh(`${lines[0]} && pk copy f$e && pk -o .`), /f\\xe9 already exists/);
    await fails(user.run(['copy', 'f\ufffd']), /If its name is not UTF-8/);
  });
});

test('text in the place of a path is answered with the pipe', async () => {
  const user = (await testRelay()).machine();
  for (const words of [['some text'], ['some', 'text'], ['long '.repeat(100)]])
    await fails(user.run(['copy', ...words]), /To copy text, pipe it: `echo TEXT \| pk copy`/);
});

test.each(['copy', 'move'])(
  'a bit that changes in the spool fails a %s, and the clip stays',
  async (action) => {
    const relay = await testRelay();
    await relay.client().copy(noise(6 * MiB));
    const user = relay.machine({}, { env: { NODE_OPTIONS: MEDDLER, MEDDLE: 'spool' } });
    const { code, stderr, bytes } = await user.run([action], noise(6 * MiB, 1));
    expect([code, stderr]).toEqual([1, expect.stringContaining('no longer holds what was written')]);
    expect(digest(bytes)).toBe(digest(noise(bytes.length)));
    expect(digest(await relay.client().paste())).toBe(digest(noise(6 * MiB)));
  },
);
