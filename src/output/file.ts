import fs from 'node:fs/promises';
import path from 'node:path';
import type { Sink } from '../../client/content.js';
import { toHex } from '../../crypto/bytes.js';
import { randomBytes } from '../../crypto/primitives.js';
import { FileWriter, syncFolder } from '../../io/file.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';

export interface FileOutput extends Sink {
  /** Removes whatever was not finished. */
  close(): Promise<void>;
}

const exists = (target: string): PkError => new PkError('exists', `${target} already exists`);

/** A file that appears under its name only when it is whole and synced. */
export async function fileOutput(target: string, force: boolean): Promise<FileOutput> {
  if (!force && (await fs.lstat(target).catch(() => undefined))) throw exists(target);
  const partial = path.join(path.dirname(target), `.pk-${toHex(randomBytes(8))}.partial`);
  const file = await fs.open(partial, 'wx', 0o600).catch((error: unknown) => {
    throw failure('output', `cannot write ${target}`, error);
  });
  const writer = new FileWriter(file.fd);
  return {
    write: (piece) => writer.write(piece),
    async finish() {
      await writer.flush();
      await file.sync();
      await (force ? fs.rename(partial, target) : fs.link(partial, target)).catch((error: unknown) => {
        throw systemCode(error) === 'EEXIST' ? exists(target) : error;
      });
      await syncFolder(path.dirname(target));
    },
    async close() {
      await writer.settle();
      await file.close();
      await fs.rm(partial, { force: true });
    },
  };
}
