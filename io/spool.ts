import fs from 'node:fs';
import path from 'node:path';
import { Collector, MiB, toHex } from '../crypto/bytes.js';
import { randomBytes } from '../crypto/primitives.js';
import type { Pieces } from '../protocol/connection.js';
import { failure } from '../protocol/errors.js';
import type { Spool } from '../protocol/spool.js';
import { closeFile, FileWriter, openFile, readFile } from './file.js';

const IN_MEMORY = 4 * MiB;

async function spoolFolder(): Promise<string> {
  // On Linux /tmp is often memory, which would defeat the purpose. /var/tmp is on disk.
  if (process.platform === 'linux' && !process.env.TMPDIR) {
    try {
      fs.accessSync('/var/tmp', fs.constants.W_OK);
      return '/var/tmp';
    } catch {
      // The usual temporary folder will do.
    }
  }
  return (await import('node:os')).tmpdir();
}

/** Holds up to 4 MiB in memory, and more in a file that has no name, and so cannot outlive the process. */
export class TemporarySpool implements Spool {
  length = 0;
  #memory = new Collector();
  #folder = '';
  #file: { fd: number; writer: FileWriter } | undefined;

  async append(bytes: Uint8Array): Promise<void> {
    this.length += bytes.length;
    if (this.length <= IN_MEMORY) this.#memory.append(bytes);
    else await this.#naming(this.#write(bytes));
  }

  async flush(): Promise<void> {
    if (this.#file) await this.#naming(this.#file.writer.flush());
  }

  async *read(offset = 0): Pieces {
    await this.flush();
    if (this.#file) {
      try {
        yield* readFile(this.#file.fd, { start: offset, end: this.length });
      } catch (error) {
        throw failure(
          'spool',
          `cannot read the encrypted clip back from ${this.#folder}`,
          error,
          'Try again',
        );
      }
    } else if (offset < this.length) {
      yield this.#memory.bytes.subarray(offset);
    }
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    this.#memory = new Collector();
    if (!file) return;
    await file.writer.settle();
    await closeFile(file.fd);
  }

  async #write(bytes: Uint8Array): Promise<void> {
    if (!this.#file) {
      this.#folder = await spoolFolder();
      const name = path.join(this.#folder, `pk-${toHex(randomBytes(16))}`);
      const fd = await openFile(name, 'wx+', 0o600);
      this.#file = { fd, writer: new FileWriter(fd) };
      fs.unlinkSync(name);
      await this.#file.writer.write(this.#memory.bytes);
      this.#memory = new Collector();
    }
    await this.#file.writer.write(bytes);
  }

  async #naming(work: Promise<void>): Promise<void> {
    try {
      await work;
    } catch (error) {
      throw failure('spool', `cannot keep the encrypted clip in ${this.#folder}`, error);
    }
  }
}
