import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readPipe } from '../../io/pipe.js';
import { digest, MiB, noise } from '../support/bytes.js';
import { temporaryFolder } from '../support/sandbox.js';

test('a pipe arrives whole and in order, however slow its writer and its reader are', async () => {
  const fifo = path.join(temporaryFolder(), 'fifo');
  execFileSync('mkfifo', [fifo]);
  const sizes = fc.array(fc.constantFrom(1, 65_536, MiB - 1, MiB, MiB + 1), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(sizes, fc.boolean(), fc.boolean(), async (sizes, isWriterSlow, isReaderSlow) => {
      const pieces = readPipe(fs.openSync(fifo, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK));
      const [writer, sent, got] = [await fs.promises.open(fifo, 'w'), sizes.map((size) => noise(size)), []];
      const writing = (async () => {
        for (const bytes of sent) await writer.writeFile(bytes).then(() => isWriterSlow && sleep(4));
        await writer.close();
      })();
      for await (const piece of pieces) {
        // The piece is only borrowed, and must last while the pipe is read on.
        if (isReaderSlow) await sleep(4);
        got.push(Buffer.from(piece));
      }
      await writing;
      expect(digest(Buffer.concat(got))).toBe(digest(Buffer.concat(sent)));
    }),
    { numRuns: 25 },
  );
});
