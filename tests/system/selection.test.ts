// The X11 back end against the ICCCM, with peers that are written by hand so that they can misbehave.
import { expect, onTestFinished, test, vi } from 'vitest';
import { X11Clipboard } from '../../desktop/clipboards/x11/clipboard.js';
import { wordsOf, X11Connection } from '../../desktop/clipboards/x11/connection.js';
import { MAX_TRANSFERS, SelectionOwner } from '../../desktop/clipboards/x11/owner.js';
import { startAgent } from '../support/agent.js';
import { digest, failureOf, MiB, noise, text } from '../support/bytes.js';
import { desk } from '../support/desktops.js';
import { testRelay } from '../support/relay.js';
import { ok } from '../support/sandbox.js';

const LONG = Buffer.from(noise(1.5 * MiB).toString('hex'));

async function peer(user) {
  const x = await X11Connection.open(user.env.DISPLAY);
  onTestFinished(() => x.close());
  const next = (match) =>
    new Promise((resolve) => {
      const stop = x.listen((event) => match(event) && (stop(), resolve(event)));
    });
  const get = (window, property) => x.get(window, property, 0, MiB);
  /** Resolves to the answer, which it leaves unread. */
  async function ask(target, { property = x.atoms.PK_DATA, time = 0, window = x.createWindow() } = {}) {
    x.client.ConvertSelection(window, x.atoms.selection, await x.atom(target), property, time);
    const answer = await next(({ name, requestor }) => name === 'SelectionNotify' && requestor === window);
    return { ...answer, window, ...(answer.property && (await get(window, answer.property))) };
  }
  async function piece({ window, property }) {
    x.client.DeleteProperty(window, property);
    await next(({ wid, atom, state }) => wid === window && atom === property && state === 0);
    return (await get(window, property)).data;
  }
  async function rest(answer) {
    const pieces = [];
    while (pieces.at(-1)?.length !== 0) pieces.push(await piece(answer));
    return Buffer.concat(pieces);
  }
  return { x, next, get, ask, piece, rest };
}

/** The back end, watching a new display, and another program there. */
async function display() {
  const user = await desk(await testRelay());
  vi.stubEnv('DISPLAY', user.env.DISPLAY);
  const life = new AbortController();
  onTestFinished(() => (life.abort(), void vi.unstubAllEnvs()));
  const clipboard = new X11Clipboard();
  let changes = 0;
  await clipboard.watch(
    () => changes++,
    () => {},
    life.signal,
  );
  const heard = (count) => expect.poll(() => changes).toBe(count);
  const write = (content) => clipboard.write({ kind: 'text', bytes: Buffer.from(content) });
  return { user, clipboard, write, heard, ...(await peer(user)) };
}

test('it lists its targets, gives its timestamp, and refuses a request from before that', async () => {
  const { x, write, ask } = await display();
  const before = await x.now();
  await write('déjà');
  const targets = await Promise.all(wordsOf((await ask('TARGETS')).data).map((atom) => x.nameOf(atom)));
  expect(targets).toEqual(expect.arrayContaining(['TARGETS', 'MULTIPLE', 'TIMESTAMP', 'UTF8_STRING']));
  const [time] = wordsOf((await ask('TIMESTAMP')).data);
  expect([time >= before, time <= (await x.now())]).toEqual([true, true]);
  expect(await ask('UTF8_STRING', { time: time - 1 })).toMatchObject({ property: 0, time: time - 1 });
  expect(await ask('TEXT', { time })).toMatchObject({
    type: await x.atom('UTF8_STRING'),
    data: Buffer.from('déjà'),
  });
  expect([(await ask('STRING')).data, (await ask('image/png')).property]).toEqual([
    Buffer.from('déjà', 'latin1'),
    0,
  ]);
});

test('an obsolete requestor is answered in the target’s property, but not for MULTIPLE', async () => {
  const { x, write, ask } = await display();
  await write('old');
  expect(await ask('STRING', { property: 0 })).toMatchObject({
    property: await x.atom('STRING'),
    data: Buffer.from('old'),
  });
  expect([(await ask('MULTIPLE', { property: 0 })).property, (await ask('MULTIPLE')).property]).toEqual([
    0, 0,
  ]);
});

test('MULTIPLE converts each pair on its own, in pieces if need be', async () => {
  const { x, write, ask, get, rest } = await display();
  await write(LONG);
  const pairs = await Promise.all(
    ['image/png', 'A', 'UTF8_STRING', 'B', 'TIMESTAMP', 'C'].map((name) => x.atom(name)),
  );
  const window = x.createWindow();
  await x.set(window, x.atoms.PK_DATA, await x.atom('ATOM_PAIR'), pairs);
  expect(wordsOf((await ask('MULTIPLE', { window })).data)).toEqual([0, ...pairs.slice(1)]);
  expect([(await get(window, pairs[3])).type, (await get(window, pairs[5])).type]).toEqual([
    x.atoms.INCR,
    x.atoms.INTEGER,
  ]);
  expect(digest(await rest({ window, property: pairs[3] }))).toBe(digest(LONG));
});

test('readers that stall, however many, block no other, and a transfer outlasts the ownership', async () => {
  const { user, write, ask, piece, rest } = await display();
  await write(LONG);
  for (let count = 0; count <= MAX_TRANSFERS; count++) await piece(await ask('UTF8_STRING'));
  const answers = await Promise.all([1, 2, 3].map(() => ask('UTF8_STRING')));
  expect(wordsOf(answers[0].data)).toEqual([LONG.length]);
  await user.copy('something else');
  expect((await Promise.all(answers.map(rest))).map(digest)).toEqual(answers.map(() => digest(LONG)));
});

test.each(['sync', 'paste'])(
  'after pk %s, a paste that is given up halfway blocks no other',
  async (action) => {
    const relay = await testRelay();
    const user = await desk(relay);
    const agent = action === 'sync' && (await startAgent(user));
    await relay.client().copy(LONG);
    await (agent ? agent.untilCount('received', 1) : ok(user.run(['paste', '-clipboard'])));
    const { x, ask, piece } = await peer(user);
    await piece(await ask('UTF8_STRING'));
    await user.holds(LONG);
    x.close();
    await user.holds(LONG);
  },
);

test('the process that holds the clipboard ends at the next copy', async () => {
  const relay = await testRelay();
  const user = await desk(relay);
  await relay.client().copy('held');
  await ok(user.run(['paste', '-clipboard']));
  const { x } = await peer(user);
  const holder = await x.ownerOf(x.atoms.selection);
  const isThere = () => x.get(holder, x.atoms.PK_DATA, 0, 0).then(Boolean, () => false);
  expect(await isThere()).toBe(true);
  x.client.SetSelectionOwner(x.window, x.atoms.selection, await x.now());
  await expect.poll(isThere).toBe(false);
});

test('content is not put over a copy that was made after its time', async () => {
  const { user, x } = await display();
  const time = (await x.now()) - 1;
  await user.copy('later');
  expect(await new SelectionOwner(x).own({ UTF8_STRING: Buffer.from('earlier') }, time)).toBe(false);
  expect(text(await user.held())).toBe('later');
});

test('a read is dated, can be ended, and never takes a late answer for the next', async () => {
  const { x, next, clipboard, heard } = await display();
  x.client.SetSelectionOwner(x.window, x.atoms.selection, await x.now());
  await heard(1);
  const request = () => next(({ name }) => name === 'SelectionRequest');
  const answer = async (event, words?) => {
    if (words) await x.set(event.requestor, event.property, event.target, Buffer.from(words, 'latin1'));
    x.client.SendEvent(event.requestor, 0, 0, {
      ...event,
      type: undefined,
      name: 'SelectionNotify',
      property: words ? event.property : 0,
    });
  };
  const cancel = new AbortController();
  const first = failureOf(clipboard.read(MiB, { signal: cancel.signal }));
  const unanswered = await request();
  expect(unanswered.time).toBeGreaterThan(0);
  cancel.abort();
  expect(await first).toBe(cancel.signal.reason);

  // This owner knows no TARGETS.
  const second = clipboard.read(MiB);
  await answer(await request());
  const last = await request();
  await answer(unanswered, 'late');
  await answer(last, 'déjà');
  expect(text((await second).bytes)).toBe('déjà');
});

test('what a clipboard manager is handed is known for restored, and what it copies next is not', async () => {
  const { user, x, clipboard, heard } = await display();
  x.client.SetSelectionOwner(x.window, await x.atom('CLIPBOARD_MANAGER'), await x.now());
  const manager = new SelectionOwner(x);
  const isRestored = async (changes) => {
    await manager.own({ UTF8_STRING: Buffer.from('words') }, await x.now());
    await heard(changes);
    return (await clipboard.read(MiB)).isRestored;
  };
  await user.copy('words');
  expect([await isRestored(2), await isRestored(3)]).toEqual([true, false]);
});
