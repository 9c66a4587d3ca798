// What is restored equals the source, or pk exits 1 with the target and the clip unchanged. None of it runs as root.
import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ordinaryUser } from '../support/ordinary-user.js';
import { testRelay, unmarked } from '../support/relay.js';
import { ok } from '../support/sandbox.js';
import { archiveOf, FORMATS } from '../support/tar-formats.js';
import { file, folder, link, plant, remove, survey, trees } from '../support/trees.js';

async function scene(options?, relayOptions?) {
  const relay = await testRelay(relayOptions);
  const user = ordinaryUser(relay, options);
  const lay = (name, children) => {
    if (fs.existsSync(user.path(name))) remove(user.path(name));
    plant(user.path(name), children);
    user.own(user.path(name));
  };
  const hasClip = async () => (await user.pk(['paste', '-o', '/dev/null'])).code === 0;
  return { relay, user, lay, hasClip, arrived: () => survey(user.path('in')) };
}

/** The rules of docs/files.md: what `existing` becomes when `sent` is restored over it. */
function merged(existing, sent, rules) {
  const nodes = Object.entries(sent).map(([name, node]) => {
    if (node.target) return [name, node];
    const old = existing[name];
    const floor = node.children ? 0o500 : 0o400;
    const mode = rules.preserve ? node.mode : ((node.mode & ~rules.umask) | floor) & (old?.mode ?? 0o777);
    const children = node.children && merged(old?.children ?? {}, node.children, rules);
    return [name, { ...node, mode, children }];
  });
  return { ...existing, ...Object.fromEntries(nodes) };
}

/** Whether pk has a reason to refuse. */
const isObstructed = (existing, sent, force) =>
  Object.entries(sent).some(([name, node]) => {
    const old = existing[name];
    if (!old) return false;
    if (!force || !old.children !== !node.children) return true;
    return old.children && ((old.mode & 0o300) !== 0o300 || isObstructed(old.children, node.children, force));
  });

const FLAGS = fc.record({ force: fc.constantFrom(true, true, true, false), preserve: fc.boolean() });

describe.runIf(process.platform === 'linux')('as an ordinary user', () => {
  async function checkMove({ user, lay, hasClip, arrived }, sent, existing, rules) {
    lay('in', existing);
    const flags = ['force', 'preserve'].filter((flag) => rules[flag]).map((flag) => `-${flag}`);
    const { code, stderr } = await user.pk(['move', '-o', 'in', ...flags]);
    if (code === 0) {
      expect([stderr, arrived(), await hasClip()]).toEqual(['', merged(existing, sent, rules), false]);
    } else {
      expect([code, arrived(), await hasClip()], stderr).toEqual([1, existing, true]);
      expect(stderr).toMatch(/^pk: [^\n]*in\/[^\n]*\n$/);
      expect(isObstructed(existing, sent, rules.force), stderr).toBe(true);
    }
  }

  test('any tree is moved over any other whole, or not at all', async () => {
    const umask = 0o027;
    const at = await scene({ umask, config: { Channel: 'work' } });
    await fc.assert(
      fc.asyncProperty(
        trees(true),
        fc.option(trees(false), { freq: 4 }),
        FLAGS,
        async (sent, existing, flags) => {
          at.lay('out', { tree: folder(sent) });
          expect(await at.user.pk(['copy', 'out/tree'])).toMatchObject({ code: 0, stderr: '' });
          await checkMove(at, { tree: folder(sent) }, existing ? { tree: folder(existing) } : {}, {
            ...flags,
            umask,
          });
        },
      ),
    );
  });

  test('any archive, in any format, is moved over any tree whole, or not at all', async () => {
    const umask = 0o002;
    const at = await scene({ umask });
    await fc.assert(
      fc.asyncProperty(
        trees(false),
        fc.constantFrom(...FORMATS),
        trees(false),
        FLAGS,
        async (sent, format, existing, flags) => {
          await at.relay.client().copy(archiveOf(sent, format));
          await checkMove(at, sent, existing, { ...flags, umask });
        },
      ),
    );
  });

  const OLD = {
    tree: folder({
      a: file('old 1'),
      mine: file('old 2'),
      way: link('old 3'),
      sub: folder({ b: file('old 4') }, 0o775, 5e8),
    }),
    one: file('old 5', 0o600, 5e8),
  };
  const NEW = {
    tree: folder({
      a: file('new'),
      way: link('a'),
      sub: folder({ b: file('new'), c: file('new') }, 0o550),
      added: link('a'),
      locked: folder({ d: file('new') }, 0o555),
    }),
    other: folder({}, 0o500),
  };

  describe.each([
    ['a tree that is merged', NEW, ['out/tree', 'out/other'], 'in'],
    ['a file that replaces another', { one: file('new') }, ['out/one'], 'in/one'],
    ['a file that is new in a folder', { two: file('new') }, ['out/two'], 'in'],
  ])('%s', (_, sent, paths, target) => {
    const whole = merged(OLD, sent, { umask: 0o022 });

    /** Moves it once for each of its file-system calls, with the fault `kind` at that call. */
    async function atEachCall(kind, check) {
      const at = await scene();
      at.lay('out', sent);
      let refusals = 0;
      for (let call = 1; ; call++) {
        at.lay('in', OLD);
        expect((await at.user.pk(['copy', ...paths])).code).toBe(0);
        const result = await at.user.pk(['move', '-o', target, '-force'], { target: 'in', [kind]: call });
        const where = `${result.calls[call - 1]}, call ${call}: ${result.stderr}`;
        expect([result.code, await at.hasClip()], where).toBeOneOf([
          [0, false],
          [1, true],
        ]);
        expect(result.stderr).not.toContain('fault in pk');
        check(result, at.arrived(), where);
        refusals += result.code;
        if (result.calls.length < call) return expect(refusals).toBeGreaterThan(5);
      }
    }

    test('arrives whole or not at all, whichever file-system call fails', () =>
      atEachCall('failAt', ({ code }, arrived, where) =>
        expect(arrived, where).toEqual(code === 0 ? whole : OLD),
      ));

    test('destroys nothing when every call from some point on fails, those of the undoing too', () =>
      atEachCall('failFrom', ({ code, stderr }, arrived, where) => {
        const inSight = Object.fromEntries(
          Object.entries(arrived).filter(([name]) => !name.startsWith('.pk-')),
        );
        const oldFiles = (tree) => new Set(JSON.stringify(tree).match(/old \d/g));
        if (stderr.includes('Undoing the changes failed'))
          expect(oldFiles(arrived), where).toEqual(oldFiles(OLD));
        else expect(inSight, where).toEqual(code === 0 ? whole : OLD);
      }));
  });

  test.each([
    ['pk', undefined],
    ['piknik', unmarked],
  ])(
    'through a %s relay, a read-only folder in the way is named before anything changes',
    async (_, options) => {
      const { relay, user, lay, hasClip, arrived } = await scene({}, options);
      const tree = (content) => ({
        t: folder({ a: file(content), ro: folder({ b: file(content) }, 0o555), z: file(content) }),
      });
      lay('in', tree('old'));
      await relay.client().copy(archiveOf(tree('new')));
      const { code, stderr, calls } = await user.pk(['move', '-o', 'in', '-force'], { target: 'in' });
      expect([code, arrived(), await hasClip()]).toEqual([1, tree('old'), true]);
      expect(stderr).toMatch(/cannot write in\/t\/ro: permission denied/);
      expect(calls).not.toContain('renameSync');
    },
  );

  test.each([
    ['under umask 077', 0o077, undefined, [], 0o600],
    ['under a umask that shuts out the owner', 0o277, undefined, [], 0o400],
    ['over a private file', 0o022, 0o600, ['-force'], 0o600],
    ['with -preserve', 0o077, 0o600, ['-force', '-preserve'], 0o666],
  ])('mode 666 %s, alone or in a folder', async (_, umask, oldMode, flags, mode) => {
    const { user, lay, arrived } = await scene({ umask });
    lay('out', { f: file('new', 0o666), d: folder({ f: file('new', 0o666) }) });
    lay(
      'in',
      oldMode
        ? { f: file('old', oldMode), g: file('old', oldMode), d: folder({ f: file('old', oldMode) }) }
        : {},
    );
    for (const [source, target] of [
      ['out/f', 'in'],
      ['out/f', 'in/g'],
      ['out/d', 'in'],
    ])
      await ok(user.sh(`pk copy ${source} && pk move -o ${target} ${flags.join(' ')}`));
    const { f, g, d } = arrived();
    expect([f, g, d.children.f]).toEqual(Array(3).fill(file('new', mode)));
  });

  test('a folder that is merged keeps its sticky bit, and is opened no wider', async () => {
    const { relay, user, lay, arrived } = await scene();
    lay('in', { d: folder({}, 0o1700) });
    await relay.client().copy(archiveOf({ d: folder({}, 0o777) }));
    await ok(user.sh('pk move -o in -force'));
    expect(arrived().d.mode).toBe(0o1700);
  });

  test('a move into a folder that can be written but not read succeeds', async () => {
    const { user, lay, hasClip, arrived } = await scene();
    const sent = { f: file('f'), d: folder({ g: file('g') }) };
    lay('out', sent);
    lay('in', { box: folder({ d: folder({}, 0o300) }, 0o300) });
    for (const [source, target] of [
      ['f', ''],
      ['f', 'named'],
      ['d', ''],
      ['f', 'made/'],
    ]) {
      await ok(user.sh(`pk copy out/${source} && pk move -force -o in/box/${target}`));
      expect(await hasClip()).toBe(false);
    }
    expect(arrived().box.children).toMatchObject({
      f: sent.f,
      named: sent.f,
      d: { children: sent.d.children },
      made: { children: { f: sent.f } },
    });
  });

  test('what cannot be read fails a copy, and -skip-errors sends the rest', async () => {
    const { user, lay, arrived } = await scene();
    lay('out', {
      t: folder({ a: file('a'), secret: file('x', 0), shut: folder({ x: file('x') }, 0), z: file('z') }),
    });
    expect((await user.sh('pk copy out/t')).stderr).toMatch(
      /cannot read out\/t\/secret: permission denied.*-skip-errors/,
    );
    const { code, stderr } = await user.sh('pk copy -skip-errors out/t absent && pk move -o in/');
    expect([code, stderr.match(/\S+(?= is left out)/g)]).toEqual([
      0,
      ['absent', 'out/t/secret', 'out/t/shut'],
    ]);
    expect(arrived()).toEqual({ t: folder({ a: file('a'), z: file('z') }) });
    expect(await user.sh('pk copy -skip-errors out/t/shut')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('nothing could be read'),
    });
  });
});
