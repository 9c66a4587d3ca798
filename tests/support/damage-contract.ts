// What a relay must do when its records are damaged. `open()` gives a stopped-and-started relay with `read` and `write`
// for the text of each record.
import { expect, test } from 'vitest';
import { failureOf } from './bytes.js';
import { groupOn } from './devices.js';
import { unlessRefused } from './mutations.js';

const otherDigit = (text, at) => text.slice(0, at) + (text[at] === '1' ? '2' : '1') + text.slice(at + 1);
const digitsIn = (text) => /[\da-f]{64,}/.exec(text);

/** `undefined` deletes the record. */
const DAMAGES = {
  'its first digit changed': (text) => otherDigit(text, digitsIn(text).index),
  'its last digit changed': (text) => otherDigit(text, digitsIn(text).index + digitsIn(text)[0].length - 1),
  'a letter of a name changed': (text) =>
    text.replace(/"(retired|seed|signature|entry|gate|capsules)"/, '"x$1"'),
  'its end cut off': (text) => text.slice(0, text.length / 2),
  'only zeros': (text) => '\0'.repeat(text.length),
  'gone altogether': () => undefined,
};

export function damageContract(open) {
  test.each(Object.keys(DAMAGES))('with any one record %s, a revoked device stays out', async (kind) => {
    const store = await open();
    const { desk, laptop, relay } = await groupOn(store.relay, 'laptop');
    await desk.library().send('a link');
    const [stolen, shared] = [laptop.copied(), relay.client()];
    await desk.client().revoke('laptop');
    await desk.client().copy('after');
    await relay.stop();
    const records = await store.read();
    expect(Object.keys(records).map((key) => key.split('.')[0])).toEqual(
      expect.arrayContaining(['roster', 'visit', 'link', 'relay-key', 'capsules']),
    );

    for (const [key, text] of Object.entries(records)) {
      const damaged = DAMAGES[kind](text);
      await store.write({ ...records, [key]: damaged });
      await relay.start();
      const isEntry = /^roster\..*\d$/.test(key);
      if (damaged ?? isEntry)
        expect(relay.log, key).toContainEqual(expect.objectContaining({ event: 'damaged' }));
      for (const attempt of [
        () => stolen.copied().client().history(),
        () => stolen.copied().client().clear(),
        () => stolen.copied().client().revoke('desk'),
        () => shared.history(),
      ])
        expect((await failureOf(attempt())).code, key).toMatch(/^(revoked|denied|store|unverified)$/);

      // A relay whose key is gone, with no spare, is another relay.
      if (key !== 'relay-key' || (await unlessRefused(() => desk.names()))) {
        expect([await desk.paste(), await desk.names()], key).toEqual(['after', ['desk']]);
        expect((await failureOf(stolen.copied().paste())).code, key).toBe('revoked');
        expect((await failureOf(shared.paste())).code, key).toBe('denied');
        if (isEntry) expect(relay.log, key).toContainEqual(expect.objectContaining({ event: 'recovered' }));
      }
      await relay.stop();
    }
  });
}
