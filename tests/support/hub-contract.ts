// What any stream hub must do. `create(limits)` returns two hubs that act as one; they may be the same.
import { expect, test } from 'vitest';
import { collect, digest, event, failureOf, MiB, noise, text } from './bytes.js';

const CHANNEL = 'aa'.repeat(32);
const LIMITS = { maxWaitingPullers: 3, stallTime: 60_000 };
const RECEIPT = { nonce: new Uint8Array(16).fill(1), mac: new Uint8Array(32).fill(2) };
const ignore = () => {};

async function drain(seat, outcome) {
  await seat.opening();
  const bytes = await collect(seat.pieces);
  seat.leave(outcome);
  return bytes;
}

export function hubContract(create) {
  test('a stream reaches every puller, and their outcomes reach the pusher', async () => {
    const [here, there] = await create(LIMITS);
    const seats = [await here.join(CHANNEL, ignore), await there.join(CHANNEL, ignore)];
    const broadcast = await here.begin(CHANNEL, { receivers: 2 });
    const pulled = [drain(seats[0], 'unconfirmed'), drain(seats[1], RECEIPT)];
    broadcast.open({ head: noise(74) });
    for (const seed of [1, 2]) await broadcast.send(noise(MiB, seed));
    expect(await broadcast.finish()).toEqual(expect.arrayContaining(['unconfirmed', RECEIPT]));
    broadcast.close();
    expect(digest((await seats[1].opening()).head)).toBe(digest(noise(74)));
    for (const bytes of await Promise.all(pulled))
      expect(digest(bytes)).toBe(digest(Buffer.concat([noise(MiB, 1), noise(MiB, 2)])));
  });

  test('offers reach the pusher if all made one, and a bypassed seat gets only the opening and the end', async () => {
    const [here, there] = await create(LIMITS);
    const card = new Uint8Array(40).fill(7);
    const seats = [
      await there.join(CHANNEL, ignore, { card }),
      await there.join(CHANNEL, ignore, {}),
      await there.join(CHANNEL, ignore, { card }),
    ];
    const broadcast = await here.begin(CHANNEL, { receivers: 3 });
    expect(broadcast.offers.map((offer) => offer.card && digest(offer.card))).toEqual([
      digest(card),
      undefined,
      digest(card),
    ]);
    const [pulled, lost] = [seats.slice(0, 2).map((seat) => drain(seat, RECEIPT)), event()];
    broadcast.open({});
    broadcast.bypass([0, 1, 2], lost.resolve);
    await broadcast.send(Buffer.from('piece'));
    seats[2].leave('lost');
    expect([await lost, await broadcast.finish()]).toEqual([2, [RECEIPT, RECEIPT, 'lost']]);
    expect((await Promise.all(pulled)).map(text)).toEqual(['', 'piece']);

    const mixed = [await there.join('', ignore, {}), await here.join('', ignore)];
    const next = await here.begin('', { receivers: 2 });
    expect(next.offers).toBeUndefined();
    next.close();
    for (const seat of mixed) seat.leave('lost');
  });

  test('a puller that holds up one that is bypassed is dropped', async () => {
    const [here, there] = await create({ ...LIMITS, stallTime: 50 });
    const stalled = event();
    const seats = [
      await there.join(CHANNEL, ignore, { card: new Uint8Array(1) }),
      await there.join(CHANNEL, stalled.resolve, {}),
    ];
    const broadcast = await here.begin(CHANNEL, { receivers: 2 });
    const pulled = drain(seats[0], RECEIPT);
    broadcast.open({});
    broadcast.bypass([0], ignore);
    await broadcast.send(Buffer.from('piece'));
    expect([(await stalled).code, await broadcast.finish(), text(await pulled)]).toEqual([
      'timeout',
      [RECEIPT, 'lost'],
      '',
    ]);
  });

  test('it refuses with a reason, channel by channel', async () => {
    const [here, there] = await create(LIMITS);
    const code = async (work) => (await failureOf(work)).code;
    (await there.join(CHANNEL, ignore)).leave('lost');
    await expect.poll(() => there.usage().waiting).toBe(0);
    expect(await code(there.begin(CHANNEL, { receivers: 1 }))).toBe('no-receivers');
    const seats = [];
    for (let i = 0; i < 3; i++) seats.push(await there.join(CHANNEL, ignore));
    expect(await code(here.join(CHANNEL, ignore))).toBe('limit');
    expect(await code(here.begin(CHANNEL, { receivers: 4 }))).toBe('limit');
    expect(await code(here.begin('', { receivers: 1 }))).toBe('no-receivers');
    const broadcast = await here.begin(CHANNEL, { receivers: 1 });
    expect(broadcast.receivers).toBe(3);
    expect([
      await code(there.join(CHANNEL, ignore)),
      await code(there.begin(CHANNEL, { receivers: 1 })),
    ]).toEqual(['busy', 'busy']);
    seats.push(await there.join('', ignore));
    broadcast.close();
    expect(await code(seats[0].opening())).toBe('interrupted');
    for (const seat of seats) seat.leave('lost');
  });

  test('the notes of a resumable stream reach the pusher in order, and then why their puller left', async () => {
    const [here, there] = await create(LIMITS);
    const seats = [];
    for (const hub of [here, there, there]) seats.push(await hub.join(CHANNEL, ignore, { resumes: true }));
    const broadcast = await here.begin(CHANNEL, { receivers: 3 });
    expect(broadcast.offers).toEqual(Array(3).fill({ resumes: true }));
    const heard = [[], [], []];
    const listening = broadcast.listen(
      async (seat, note) => void heard[seat].push(text(note)),
      async (seat, outcome) => void heard[seat].push(outcome),
    );
    broadcast.open({ resumable: true });
    for (const [seat, outcome] of [
      [0, 'lost'],
      [1, 'denied'],
    ]) {
      expect(await seats[seat].opening()).toEqual({ resumable: true });
      for (const note of ['a', 'b']) await seats[seat].tell(Buffer.from(note));
      seats[seat].leave(outcome);
    }
    await seats[2].opening();
    await expect.poll(() => heard).toEqual([['a', 'b', 'lost'], ['a', 'b', 'denied'], []]);
    broadcast.close(true);
    expect(await failureOf(collect(seats[2].pieces))).toMatchObject({ reason: 'pusher-revoked' });
    await seats[2].tell(Buffer.from('late'));
    seats[2].leave('lost');
    await listening;
  });

  test('a waiting pusher starts when enough pullers have come, or stops when it is told to', async () => {
    const [here, there] = await create(LIMITS);
    const controller = new AbortController();
    const waiting = here.begin(CHANNEL, { receivers: 2, wait: controller.signal });
    const hopeless = failureOf(here.begin('', { receivers: 1, wait: controller.signal }));
    const seats = [await there.join(CHANNEL, ignore), await there.join(CHANNEL, ignore)];
    const broadcast = await waiting;
    expect(broadcast.receivers).toBe(2);
    controller.abort('enough');
    expect(await hopeless).toBe('enough');
    for (const seat of seats) seat.leave('lost');
    await expect.poll(() => broadcast.deserted.reason?.code).toBe('no-receivers');
    broadcast.close();
  });

  test('a puller that takes the last piece may leave before the others have it', async () => {
    const [here, there] = await create(LIMITS);
    const [quick, slow] = [await there.join(CHANNEL, ignore), await there.join(CHANNEL, ignore)];
    const broadcast = await here.begin(CHANNEL, { receivers: 1 });
    broadcast.open({});
    const sent = broadcast.send(Buffer.from('all'), true);
    expect([text(await drain(quick, 'unconfirmed')), text(await drain(slow, 'unconfirmed'))]).toEqual([
      'all',
      'all',
    ]);
    await sent;
    expect(await broadcast.finish()).toEqual(['unconfirmed', 'unconfirmed']);
    broadcast.close();
  });

  test('a stalled puller holds the stream back, until it is dropped', async () => {
    const [here, there] = await create({ ...LIMITS, stallTime: 1500 });
    const dropped = event();
    await there.join(CHANNEL, dropped.resolve);
    const healthy = drain(await there.join(CHANNEL, ignore), RECEIPT);
    const broadcast = await here.begin(CHANNEL, { receivers: 2 });
    broadcast.open({});
    const sending = (async () => {
      for (let i = 0; i < 24; i++) await broadcast.send(noise(MiB));
    })();
    expect(await Promise.race([dropped, sending])).toMatchObject({ code: 'timeout' });
    await sending;
    expect(await broadcast.finish()).toEqual(expect.arrayContaining(['lost', RECEIPT]));
    broadcast.close();
    expect((await healthy).length).toBe(24 * MiB);
  });
}
