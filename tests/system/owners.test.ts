import fs from 'node:fs';
import { expect, test } from 'vitest';
import { asDevice, group } from '../support/devices.js';
import { ordinaryUser } from '../support/ordinary-user.js';
import { ok } from '../support/sandbox.js';

test("root leaves a user's device file that user's, and another user's is passed over", async () => {
  const { desk, relay } = await group('laptop');
  const user = ordinaryUser(relay);
  const asRoot = asDevice({ file: user.path('.piknik.toml') });
  await desk.invite('user', {}, asRoot);
  await desk.invite('later');
  await asRoot.client().copy('by root');
  expect(await ok(user.sh('pk devices'))).toMatch(/^user \*/m);
  fs.chownSync(asRoot.deviceFile, 0, 0);
  expect(await ok(user.sh('pk paste'))).toBe('by root');
});
