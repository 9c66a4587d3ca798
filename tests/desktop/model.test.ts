// The real agent on two or three simulated desktops: the last deliberate copy wins everywhere, and nothing echoes.
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Agent } from '../../desktop/agent/agent.js';
import { HOUR, MINUTE, SECOND } from '../../protocol/units.js';
import { syncSettings } from '../../src/config/sync.js';
import { text } from '../support/bytes.js';
import { temporaryFolder } from '../support/sandbox.js';
import { Desktop, Relay } from './world.js';

vi.mock('../../client/clips/watch.js', () => import('./world.js'));
vi.mock('../../client/clips/copy.js', () => import('./world.js'));
vi.mock('../../client/clips/history.js', () => import('./world.js'));

let cache;
beforeEach(() => {
  cache = temporaryFolder();
  vi.useFakeTimers({ now: 1e12 });
});
afterEach(() => vi.useRealTimers());

const pass = (time) => vi.advanceTimersByTimeAsync(time);
const FROZEN = Infinity;

async function start(specs, keep = 50) {
  const relay = Object.assign(new Relay(keep), { isReleased: specs[0].isReleased });
  const life = new AbortController();
  const stop = () => (life.abort(), vi.clearAllTimers());
  onTestFinished(() => life.abort());
  const desks = specs.map((spec, index) => {
    const { manager, redial = 700, sends = true, receives = true } = spec;
    const clipboard = new Desktop(manager);
    const device = 'ABC'[index];
    const agent = new Agent({
      context: {
        relay,
        redial,
        identity: { name: () => device, channel: (name) => ({ name }) },
        channel: '',
        device: () => device,
        now: () => Date.now() + (spec.skew ?? 0),
      },
      settings: { ...syncSettings({ sync: { maxBytes: 1000, ignore: ['^ignored'] } }), sends, receives },
      clipboard,
      cache,
      report: () => {},
      signal: AbortSignal.any([life.signal]),
    });
    agent.run().catch((error) => life.signal.aborted || Promise.reject(error));
    return Object.assign(clipboard, {
      agent,
      device,
      copy: (words, delay?) => (clipboard.set({ words, delay }), pass(500)),
      secret: () => (clipboard.set({ nothing: 'secret' }), pass(500)),
      online: (isUp) => relay.connect(device, isUp),
    });
  });
  await pass(SECOND);
  return {
    relay,
    desks,
    stop,
    /** A copy on each, from which the others learn its clock. */
    async meet() {
      for (const desk of desks) await desk.copy(`hello from ${desk.device}`);
      await pass(10 * SECOND);
    },
    async outcome() {
      for (const desk of desks) desk.online(true);
      await pass(MINUTE);
      return { shown: desks.map(({ shows }) => shows), clips: relay.clips.map(({ bytes }) => text(bytes)) };
    },
  };
}

const desktops = fc.array(
  fc.record({
    skew: fc.constantFrom(0, 0, 3 * SECOND, -20 * MINUTE, 20 * MINUTE),
    manager: fc.constantFrom(undefined, 'marked', 'silent', 'gnome', 'gnome'),
    redial: fc.constantFrom(50, 700, 5000),
    isReleased: fc.boolean(),
  }),
  { minLength: 2, maxLength: 3 },
);
const steps = fc.array(
  fc.record({
    at: fc.nat(5),
    act: fc.constantFrom(
      ...['copy', 'copy', 'copy', 'again', 'slow', 'frozen', 'dead', 'secret', 'ignored', 'too-large'],
      ...['rich', 'skipped', 'quit', 'quit', 'quit', 'fleeting'],
      ...['offline', 'online', 'outage', 'recovery'],
    ),
    then: fc.constantFrom(23, 61, 140, 400, 1500, 12_000, 40_000),
  }),
  { maxLength: 16, size: 'max' },
);

async function play(specs, keep, script) {
  const { relay, desks, stop, meet, outcome } = await start(specs, keep);
  await meet();
  const greetings = relay.clips.length;
  /** All that the users copied, in order. */
  const copies = [];
  for (const [index, { at, act, then }] of script.entries()) {
    const desk = desks[at % desks.length];
    if (['offline', 'online', 'outage', 'recovery'].includes(act)) {
      for (const each of act.endsWith('line') ? [desk] : desks)
        each.online(['online', 'recovery'].includes(act));
      await pass(then);
      continue;
    }
    if (act === 'quit') {
      desk.quit();
      await pass(then);
      continue;
    }
    if (act === 'skipped') await Promise.all([desk.agent.skipNext(), pass(400)]);
    const earlier = copies.findLast((each) => each.desk === desk);
    // No agent can read what is gone before its owner answers.
    if (earlier?.act === 'slow' && Date.now() < earlier.time + 3000) earlier.isSendable = false;
    const isSendable = ['copy', 'again', 'slow', 'rich'].includes(act);
    const repeated = copies.findLast((each) => each.desk === desk && each.isSendable)?.shows;
    // Copying what has just arrived cannot be told from a manager's taking it over.
    const hasArrived = relay.clips.some(
      ({ bytes, info }) => info.device !== desk.device && text(bytes) === repeated,
    );
    const words = (act === 'again' && !hasArrived && repeated) || `${act}\n${index}`;
    const held = {
      secret: { nothing: 'secret', secret: words },
      fleeting: { nothing: 'secret', secret: words },
      'too-large': { nothing: act },
      rich: { words, text: `the text of ${words}` },
    }[act] ?? { words, delay: { slow: 3000, frozen: FROZEN, dead: FROZEN }[act] };
    desk.set(held);
    // Its program is gone before any agent can look.
    if (act === 'fleeting') desk.quit();
    if (act === 'dead') setTimeout(() => desk.held === held && desk.set({ nothing: 'empty' }), 50);
    copies.push({ desk, act, isSendable, time: Date.now(), shows: desk.shows });
    // Copies that are closer than the network's delay have no order.
    await pass(Math.max(then, 140));
  }
  const { shown, clips } = await outcome();
  stop();

  const last = copies.findLast(({ isSendable }) => isSendable) ?? { shows: clips[greetings - 1], time: 0 };
  expect(clips.at(-1)).toBe(last.shows);
  for (const [index, desk] of desks.entries()) {
    const own = copies.findLast((each) => each.desk === desk && each.time > last.time);
    expect(own?.act === 'dead' ? ['empty', last.shows] : [(own ?? last).shows]).toContain(shown[index]);
  }

  // Each clip is a copy that its own desktop sends, once, or again if another's older one has covered it.
  const unsent = copies.filter(({ isSendable }) => isSendable);
  const stored = relay.clips.slice(greetings).map(({ bytes, info: { device, time } }) => ({
    device,
    shows: text(bytes),
    time: time - specs['ABC'.indexOf(device)].skew,
  }));
  for (const [place, { device, shows, time }] of stored.entries()) {
    const index = unsent.findIndex((each) => each.desk.device === device && each.shows === shows);
    const first = stored.findIndex((each) => each.device === device && each.time === time);
    const isCovered = stored.slice(first, place).some((each) => each.device !== device && each.time < time);
    expect(isCovered || unsent.splice(index, index < 0 ? 0 : 1).length === 1, `${shows} from ${device}`).toBe(
      true,
    );
  }
}

test('whatever is copied, skipped, slow, dead, offered again or offline, the last copy wins everywhere and nothing echoes', async () => {
  await fc.assert(fc.asyncProperty(desktops, fc.constantFrom(1, 50), steps, play), {
    numRuns: Math.max(fc.readConfigureGlobal().numRuns, 600),
  });
});

test('a clip that waits for a frozen owner does not overwrite a later copy', async () => {
  const {
    desks: [a, b],
    outcome,
  } = await start([{}, { skew: -MINUTE }]);
  await a.copy('frozen', FROZEN);
  await b.copy('older');
  await pass(12 * SECOND);
  await a.copy('newer');
  expect(await outcome()).toEqual({ shown: ['newer', 'newer'], clips: ['older', 'newer'] });
});

test('every copy is sent after an owner that never answers', async () => {
  const {
    desks: [a],
    outcome,
  } = await start([{}, {}]);
  await a.copy('gone', FROZEN);
  for (const words of ['next', 'last']) await a.copy(words);
  expect((await outcome()).clips).toEqual(['next', 'last']);
});

test.each([0, 1])(
  'a second copy of the same text is sent from desktop %i, past a password',
  async (index) => {
    const { desks, outcome } = await start([{}, {}]);
    await desks[0].copy('same');
    await pass(5 * SECOND);
    await desks[1 - index].secret();
    await desks[index].copy('same');
    expect(await outcome()).toEqual({ shown: ['same', 'same'], clips: ['same', 'same'] });
  },
);

test('managers that are slow and leave no mark do not pass a clip round for ever', async () => {
  const { desks, outcome } = await start([{}, {}, {}]);
  for (const desk of desks)
    desk.listeners.add(() => {
      const { held } = desk;
      if (held.isOwn) setTimeout(() => desk.held === held && desk.set({ words: held.words }), 5 * SECOND);
    });
  await desks[0].copy('once');
  expect((await outcome()).clips.length).toBeLessThanOrEqual(desks.length);
});

test('of two copies that were made offline and reach the relay together, the later ends on top', async () => {
  // Each gap puts the two agents' tries in another phase.
  for (let gap = 4900; gap < 5100; gap += 10) {
    const {
      desks: [a, b],
      outcome,
      stop,
    } = await start([{}, {}]);
    for (const desk of [a, b]) desk.online(false);
    await a.copy('older');
    await pass(gap - 500);
    await b.copy('newer');
    await pass(MINUTE + 2 * SECOND);
    const { shown, clips } = await outcome();
    expect([...shown, clips.at(-1)]).toEqual(['newer', 'newer', 'newer']);
    stop();
  }
});

test.each([true, false])(
  'a clip that was missed does not replace a later password (sending: %s)',
  async (sends) => {
    const {
      desks: [a, b],
      outcome,
    } = await start([{ sends }, {}]);
    a.online(false);
    await b.copy('older');
    await a.secret();
    expect((await outcome()).shown).toEqual(['secret', 'older']);
  },
);

test('a device’s first clips, which waited out its outage, do not replace a later password', async () => {
  const {
    desks: [a, b],
    outcome,
  } = await start([{}, {}]);
  b.online(false);
  await b.copy('old');
  await b.copy('older than the password');
  await a.secret();
  await pass(10 * SECOND);
  expect((await outcome()).shown).toEqual(['secret', 'older than the password']);
});

test('a copy whose answer is lost is stored once', async () => {
  const {
    relay,
    desks: [a],
    outcome,
  } = await start([{}, {}]);
  const cut = () => (relay.listeners.delete(cut), a.online(false));
  relay.listeners.add(cut);
  await a.copy('once');
  expect([a.shows, relay.offline.size, await outcome()]).toEqual([
    'once',
    1,
    { shown: ['once', 'once'], clips: ['once'] },
  ]);
});

test('an input replaces a change that is still being read', async () => {
  const {
    desks: [a],
    outcome,
  } = await start([{}, {}]);
  await a.copy('slow', 3000);
  a.agent.take(Buffer.from('yanked'));
  expect(await outcome()).toEqual({ shown: ['yanked', 'yanked'], clips: ['yanked'] });
});

describe.each([-HOUR / 2, HOUR / 2])('beside a clock that is %i ms ahead', (skew) => {
  test.each([false, true])(
    'its first clip replaces a password, unless it looks older and nothing tells its age (%s)',
    async (isReleased) => {
      const {
        desks: [a, b],
        outcome,
      } = await start([{ isReleased }, { skew }]);
      await a.secret();
      await b.copy('first');
      expect((await outcome()).shown).toEqual([skew < 0 && isReleased ? 'secret' : 'first', 'first']);
      await a.secret();
      await b.copy('later');
      expect((await outcome()).shown).toEqual(['later', 'later']);
    },
  );

  test('its clips replace a password after it has been set right', async () => {
    const spec = { skew };
    const {
      desks: [a, b],
      meet,
      outcome,
    } = await start([{}, spec]);
    await meet();
    spec.skew = 0;
    await a.secret();
    await b.copy('later');
    expect((await outcome()).shown).toEqual(['later', 'later']);
  });

  test.each([true, false])('a later copy that was made offline is sent (receiving: %s)', async (receives) => {
    const {
      desks: [a, b],
      outcome,
    } = await start([{ receives }, { skew }]);
    await b.copy('earlier');
    a.online(false);
    await a.copy('later');
    await pass(HOUR);
    expect((await outcome()).shown).toEqual(['later', 'later']);
  });
});

test('a clip from piknik, dated in whole seconds, replaces a password of the same second', async () => {
  const {
    relay,
    desks: [a],
    outcome,
  } = await start([{}]);
  a.online(false);
  await pass(1100 - (Date.now() % SECOND));
  await a.secret();
  relay.store(Buffer.from('later'), undefined, Date.now() - (Date.now() % SECOND));
  expect((await outcome()).shown).toEqual(['later']);
});
