// Many transfers at once share one relay's connection to NATS.
import { expect, test } from 'vitest';
import { createClient } from '../../src/index.js';
import { MiB, noise } from '../support/bytes.js';
import { natsNodes } from '../support/nats.js';
import { keys } from '../support/relay.js';
import { machine } from '../support/sandbox.js';

async function sizeOf(pieces) {
  let size = 0;
  for await (const piece of pieces) size += piece.length;
  return size;
}

test(
  '150 pastes of 4 MiB at once all succeed, as do 60 copies, and NATS finds no slow consumer',
  { timeout: 300_000 },
  async () => {
    const [node] = await natsNodes();
    const relay = await machine({ Nats: node.url }).serve();
    const client = createClient({ ...keys, connect: relay.address, channel: 'work', timeout: 120 });
    const content = noise(4 * MiB);
    await client.copy(content);
    const many = (length, work) => Promise.all(Array.from({ length }, work));
    expect(await many(150, () => sizeOf(client.pasteStream()))).toEqual(Array(150).fill(4 * MiB));
    await many(60, (_, index) => client.copy(content, { channel: `${index}` }));
    expect(await client.list()).toHaveLength(61);
    expect(node.process.read('stderr')).not.toMatch(/slow consumer/i);
  },
);
