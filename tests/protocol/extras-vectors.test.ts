// The frozen tests/fixtures/extras-v1: a text with HTML, and the withdrawal of another.
import fs from 'node:fs';
import path from 'node:path';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import { expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { fetchHtml } from '../../client/clips/extras.js';
import { sha256 } from '../../crypto/primitives.js';
import { clientContext } from '../../src/config/client.js';
import { hex, text } from '../support/bytes.js';
import { keys, testRelay } from '../support/relay.js';
import { ROOT, temporaryFolder } from '../support/sandbox.js';

const TIME = 1_790_000_000_000;

test('frozen extras open, by pk and as the document says', async () => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(ROOT, 'tests/fixtures/extras-v1'), dataDir, { recursive: true });
  const relay = await testRelay({ dataDir, settings: { now: () => TIME } });
  const context = { ...clientContext({ ...keys, connect: relay.address }), now: () => TIME };
  const client = clientOver(context);
  const [clip] = await client.history({ channel: 'desk' });
  expect([clip.preview, text(await fetchHtml(context, clip, 100))]).toEqual(['déjà', '<b>déjà</b>']);

  const channel = 'desk.pk-extras';
  const { key, digest } = clip.html.reveal();
  expect(await client.history({ channel })).toMatchObject([
    { type: 'application/x-pk-withdrawal-1', name: String(TIME - 1000), device: 'laptop' },
    { type: 'application/x-pk-html-1', name: hex(digest) },
  ]);
  const sealed = await client.paste({ channel, item: 2 });
  const cipher = chacha20poly1305(key, new Uint8Array(12), Buffer.from('application/x-pk-html-1'));
  expect([hex(sha256(sealed)), text(cipher.decrypt(sealed))]).toEqual([hex(digest), '<b>déjà</b>']);
});
