import fs from 'node:fs';
import path from 'node:path';
import { syncFolder } from '../../io/file.js';
import { systemCode } from '../../protocol/errors.js';
import { CHUNK_RECORD } from '../../protocol/extended/chunks.js';
import { DiskBody, DiskDraft, guarded, removeFile } from './disk-files.js';
import { decodeTrailer, draftName, MAX_TRAILER, parseName, tombstoneName } from './disk-format.js';
import type { ClipRecord, Draft, Inventory, ClipStorage, Tombstone } from './storage.js';

function readRecord(file: string, size: number, channel: string): ClipRecord | undefined {
  const tail = new Uint8Array(Math.min(size, MAX_TRAILER));
  const fd = fs.openSync(file, 'r');
  try {
    fs.readSync(fd, tail, 0, tail.length, size - tail.length);
    return decodeTrailer(tail, size, channel);
  } catch (error) {
    if (systemCode(error) === 'EIO') return undefined;
    throw error;
  } finally {
    fs.closeSync(fd);
  }
}

/** One group's folder. It is flat, so that one sync of it covers any change of names. */
export class DiskStorage implements ClipStorage {
  readonly durable = true;
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  async load(): Promise<Inventory> {
    const inventory: Inventory = { clips: [], tombstones: [], drafts: [] };
    for (const name of fs.readdirSync(this.#folder)) {
      const parsed = parseName(name);
      if (!parsed) continue;
      const file = path.join(this.#folder, name);
      const { size, mtimeMs: time } = fs.statSync(file);
      if (parsed.kind === 'clip') {
        const record = readRecord(file, size, parsed.place.channel);
        inventory.clips.push({ ...parsed.place, record, body: new DiskBody(file, record?.length ?? 0) });
      } else if (parsed.kind === 'tombstone') {
        inventory.tombstones.push({ ...parsed.tombstone, time });
      } else if (size >= CHUNK_RECORD && parsed.resumable) {
        inventory.drafts.push({ id: parsed.id, draft: new DiskDraft(file, size), time });
      } else {
        await removeFile(file);
      }
    }
    return inventory;
  }

  async create(id: string, resumable: boolean): Promise<Draft> {
    const draft = new DiskDraft(path.join(this.#folder, draftName(id, resumable)));
    await draft.wake();
    return draft;
  }

  bury(tombstone: Tombstone): Promise<void> {
    return guarded(
      fs.promises.writeFile(path.join(this.#folder, tombstoneName(tombstone)), '', { mode: 0o600 }),
    );
  }

  forget(tombstone: Tombstone): Promise<void> {
    return removeFile(path.join(this.#folder, tombstoneName(tombstone)));
  }

  sync(): Promise<void> {
    return guarded(syncFolder(this.#folder));
  }
}
