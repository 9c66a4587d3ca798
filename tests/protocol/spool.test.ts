import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TemporarySpool } from '../../io/spool.js';
import { CheckedSpool } from '../../protocol/spool.js';
import { BlobBuilder } from '../../web/blobs.js';
import { collect, failureOf, flipped, inPieces, MiB, noise } from '../support/bytes.js';

const CONTENT = noise(2 * MiB + 1000);
const place = fc.oneof(fc.nat(CONTENT.length), fc.constantFrom(0, MiB - 1, MiB, 2 * MiB, CONTENT.length));

async function holding(inner, content) {
  const spool = new CheckedSpool(inner);
  for await (const piece of inPieces(content, 700_001)) await spool.append(piece);
  return spool;
}

test.each([
  ['Node', TemporarySpool],
  ['the browser', BlobBuilder],
])('the spool of %s is read from any offset, and fails before it gives a changed byte', async (_, Inner) => {
  await fc.assert(
    fc.asyncProperty(place, place, fc.nat(), fc.boolean(), async (length, offset, at, isCut) => {
      const content = CONTENT.subarray(0, length);
      const inner = new Inner();
      const spool = await holding(inner, content);
      expect((await collect(spool.read(offset))).equals(content.subarray(offset))).toBe(true);
      if (length === 0) return;

      inner.read = () => inPieces(isCut ? content.subarray(0, at % length) : flipped(content, at), MiB);
      let given = 0;
      const reading = async () => {
        for await (const piece of spool.read()) given += piece.length;
      };
      expect((await failureOf(reading())).code).toBe('spool');
      expect(given).toBeLessThanOrEqual(at % length);
    }),
    { numRuns: 30 },
  );
});
