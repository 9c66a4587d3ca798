// What any store of records must do. `create()` gives two views of one store, which may be the same.
import { expect, test } from 'vitest';

export function recordsContract(create) {
  test('of many that create one record at once, all get the same one', async () => {
    const views = await create();
    for (let round = 0; round < 10; round++) {
      const results = await Promise.all(
        [0, 1, 2, 3].map((who) => views[who % 2].create(`race.${round}`, { who })),
      );
      expect(new Set(results.map(({ who }) => who)).size).toBe(1);
      for (const view of views) expect(await view.get(`race.${round}`)).toEqual(results[0]);
    }
  });

  test('updates at once all count, one that throws changes nothing, and a deletion is heard of', async () => {
    const views = await create();
    const bump = (found) => ({ count: (found?.count ?? 0) + 1 });
    await Promise.all(Array.from({ length: 10 }, (_, who) => views[who % 2].update('counter', bump)));
    await expect(views[0].update('counter', () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    expect(await views[1].update('counter', (found) => found)).toEqual({ count: 10 });
    const heard = {};
    views[1].observe((key, value) => (heard[key] = value));
    await views[0].update('counter', () => undefined);
    expect([await views[1].get('counter'), heard]).toStrictEqual([undefined, { counter: undefined }]);
  });

  test('an observer hears of what there is and of each change, before a get returns it', async () => {
    const [one, other] = await create();
    await one.put('early', { count: 1 });
    await other.ready();
    await other.get('early');
    const heard = {};
    other.observe((key, value) => (heard[key] = value));
    expect(heard).toEqual({ early: { count: 1 } });
    await one.put('early', { count: 2 });
    await one.create('late', { count: 3 });
    expect([await other.get('late'), heard.late, other.peek('late')]).toEqual(Array(3).fill({ count: 3 }));
    await expect.poll(() => heard.early).toEqual({ count: 2 });
    expect(await other.get('absent')).toBeUndefined();
  });
}
