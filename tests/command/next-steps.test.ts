// Failures that come from the relay's side of a request name what the user can do.
import { expect, test } from 'vitest';
import { digest, MiB, noise } from '../support/bytes.js';
import { middlebox, testRelay } from '../support/relay.js';
import { fails, machine, ok } from '../support/sandbox.js';

test('an item that a channel is too shallow for names -keep', async () => {
  const user = (await testRelay()).machine();
  await ok(user.run(['copy'], 'one'));
  await fails(user.run(['paste', '-item', '2']), /no item 2.*-keep/);
});

test.each([['paste'], ['move'], ['push']])(
  '%s on an empty named channel names it, also when the file chose it',
  async (action) => {
    await fails((await testRelay()).machine({ Channel: 'wrok' }).run([action], ''), /on the channel "wrok"/);
  },
);

test('a default-channel copy that is cut again and again arrives', async () => {
  const relay = await testRelay();
  const path = await middlebox(relay.address, (piece, { from, offset, cut }) =>
    from === 'client' && offset > 3 * MiB ? cut() : piece,
  );
  const user = machine({ Connect: path.address });
  await ok(user.run(['copy'], noise(12 * MiB)));
  expect(digest(await relay.client().paste())).toBe(digest(noise(12 * MiB)));
});

test('a sender whose clock is two hours fast is warned, in a script too', async () => {
  const relay = await testRelay({ settings: { now: () => Date.now() - 7_300_000 } });
  expect(await relay.machine().run(['copy'], 'x')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^pk: warning: .*2 h ahead of the relay's/),
  });
});
