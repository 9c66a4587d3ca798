// What a revocation must do on any back end. `relays()` gives two addresses of one store, which may be the same relay.
import { expect, test } from 'vitest';
import { createClient } from '../../src/index.js';
import { event, failureOf, MiB, noise, text } from './bytes.js';
import { groupOn, recovered, watcher } from './devices.js';
import { keys } from './relay.js';

export function revocationContract(relays) {
  async function setUp(...names) {
    const [first, second] = await relays();
    return { ...(await groupOn(first, ...names)), far: second.address };
  }

  test('a revoked device is cut off at once and told why, and every other carries on', async () => {
    const { desk, laptop, phone, far } = await setUp('laptop', 'phone');
    await laptop.client().copy('before', { channel: 'work', keep: 5 });
    const [stolen, running] = [await watcher(laptop.via(far)), await watcher(phone.via(far))];
    const shared = await watcher(createClient({ ...keys, connect: far }));

    expect(await desk.client().revoke('laptop')).toMatchObject({
      removes: [{ name: 'laptop' }],
      changesKeys: true,
    });
    expect(await stolen.ended).toMatchObject({
      code: 'revoked',
      message: expect.stringContaining('by desk'),
    });
    expect(await shared.ended).toMatchObject({ code: 'denied' });
    await desk.client().copy('after');
    await running.until('after');
    expect([stolen.texts, shared.texts, running.warnings]).toEqual([[], [], []]);

    await phone.via(far).copy('later', { channel: 'work' });
    expect(await desk.client().history({ channel: 'work' })).toMatchObject([
      { preview: 'later', device: 'phone', deviceSigned: true },
      { preview: 'before', device: 'laptop', deviceSigned: true, retired: true },
    ]);
    expect(text(await phone.via(far).paste({ channel: 'work', item: 2 }))).toBe('before');
    await expect
      .poll(() => desk.client().devices())
      .toMatchObject([
        { name: 'desk', self: true, hasNewestKeys: true },
        { name: 'phone', addedBy: 'desk', hasNewestKeys: true, lastSeen: expect.any(Number) },
      ]);
  });

  test('of two devices that revoke each other at once, one stays and the other learns so', async () => {
    const { desk, one, two, far } = await setUp('one', 'two');
    const ready = [event(), event()];
    const together = (index) => ({
      confirm: () => (ready[index].resolve(), Promise.all(ready).then(() => true)),
    });
    const results = await Promise.allSettled([
      one.client().revoke('two', together(0)),
      two.via(far).revoke('one', together(1)),
    ]);
    expect(results.map(({ status, reason }) => reason?.code ?? status).sort()).toEqual([
      'fulfilled',
      'revoked',
    ]);
    expect(await desk.names()).toEqual(['desk', results[0].status === 'fulfilled' ? 'one' : 'two']);
  });

  test('two revocations of others at once both hold', async () => {
    const { desk, phone, far } = await setUp('phone', 'one', 'two');
    const ready = [event(), event()];
    const together = (index) => ({
      confirm: () => (ready[index].resolve(), Promise.all(ready).then(() => true)),
    });
    await Promise.all([desk.client().revoke('one', together(0)), phone.via(far).revoke('two', together(1))]);
    expect([await phone.names(), phone.record().epoch]).toEqual([['desk', 'phone'], 2]);
  });

  test.each([
    ['', 'succeeds under the new keys'],
    ['work', 'fails, and leaves the earlier clip'],
  ])('on channel "%s", a copy that meets a change of keys halfway %s', async (channel) => {
    const { desk, phone, far } = await setUp('phone');
    await phone.client().copy('earlier', { channel });
    const [sending, rotated] = [event(), event()];
    const context = phone.context();
    let isHeld = false;
    // The first connection stalls in mid-body until the keys have changed.
    const connect = async (signal) => {
      const connection = await phone.contextVia(far).connect(signal);
      const { write } = connection;
      let written = 0;
      return Object.assign(connection, {
        async write(parts) {
          written += parts.reduce((sum, { length }) => sum + length, 0);
          if (written > 2 * MiB && !isHeld) await ((isHeld = true), sending.resolve(), rotated);
          return write.call(connection, parts);
        },
      });
    };
    const copying = phone
      .client({ ...context, connect })
      .copy(noise(6 * MiB), { channel })
      .catch((error) => error);
    await sending;
    rotated.resolve(await desk.client().rotate());
    expect(await copying).toMatchObject(channel ? { code: 'not-stored' } : { size: 6 * MiB });
    const [newest] = await desk.client().history({ channel });
    expect([newest.size, newest.retired]).toEqual(channel ? [7, true] : [6 * MiB, undefined]);
    if (!channel) expect(Buffer.compare(await desk.client().paste(), noise(6 * MiB))).toBe(0);
  });

  test('a sheet gives back the history and the right to revoke, after many changes of keys', async () => {
    const { desk, far } = await setUp('phone');
    const { sheet } = await desk.library().recovery();
    const texts = [];
    for (let epoch = 0; epoch < 4; epoch++) {
      await desk.client().copy(texts[texts.push(`in epoch ${epoch}`) - 1], { keep: 9 });
      await desk.client().rotate();
    }
    const own = await recovered(sheet, { address: far, name: 'new' });
    expect((await own.client().history()).map(({ preview }) => preview)).toEqual(texts.reverse());
    await own.client().revoke('desk');
    expect([await own.names(), (await failureOf(desk.paste())).code]).toEqual([
      ['recovery', 'new'],
      'revoked',
    ]);
  });

  test('limited devices can do only their part, and follow a change of keys', async () => {
    const { desk, far } = await setUp();
    await desk.client().rotate();
    const reader = await desk.invite('reader', { allow: 'read' });
    const writer = await desk.invite('writer', { allow: 'write', only: ['logs'] });
    await desk.client().rotate();
    await writer.via(far).copy('a line', { channel: 'logs' });
    await desk.client().copy('secret', { once: true });
    expect(text(await reader.via(far).paste({ channel: 'logs' }))).toBe('a line');
    expect(reader.record().groupSignSk).toBeUndefined();

    const refused = [
      reader.via(far).copy('x'),
      reader.via(far).clear(),
      reader.via(far).paste(),
      reader.via(far).revoke('desk'),
      reader.via(far).rotate(),
      reader.via(far).invite(() => {}),
      writer.via(far).paste({ channel: 'logs' }),
      writer.via(far).copy('x', { channel: '' }),
      writer.via(far).push('x', { channel: 'work' }),
    ];
    for (const { code } of await Promise.all(refused.map(failureOf))) expect(code).toBe('denied');
  });
}
