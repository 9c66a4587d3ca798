// A file on its way to its name. On a named channel it is also where an interrupted paste goes on from.
import fs from 'node:fs';
import path from 'node:path';
import { concat, readUint, toHex, utf8 } from '../../../crypto/bytes.js';
import { randomBytes, sha256, SIGNATURE_SIZE } from '../../../crypto/primitives.js';
import { FileWriter, readFile, syncAll, syncFolder } from '../../../io/file.js';
import { systemCode } from '../../../protocol/errors.js';
import { CHUNK_SIZE } from '../../../protocol/extended/chunks.js';
import { Reader } from '../../../protocol/reader.js';
import type { ClipInfo } from '../../clip-info.js';
import type { Checkpoints, IsChunk } from '../../content.js';
import type { Saving } from './destination.js';
import { dateOf, ifSupported, permissions, place } from './place.js';

// O_NOFOLLOW is absent on Windows, where it then counts as 0.
const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDWR } = fs.constants;

/** Beside the content, one signature for each full chunk: with them, what is on the disk can be verified again. */
const SIGNATURES = '.signatures';

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) !== 'ESRCH';
  }
}

/** In a shared folder, anyone could have put a file or a link under the expected name. */
function isOwn(file: string): boolean {
  const stats = fs.lstatSync(file, { throwIfNoEntry: false });
  return Boolean(stats?.isFile() && stats.nlink === 1 && stats.uid === (process.geteuid?.() ?? stats.uid));
}

function remove(partial: string): void {
  for (const file of [partial, partial + SIGNATURES]) fs.rmSync(file, { force: true });
}

/** Renames to `own` what a process that has ended left for the same target, and removes any more of its kind. */
function adoptLeftover(folder: string, prefix: string, own: string): boolean {
  let isAdopted = false;
  for (const name of fs.readdirSync(folder)) {
    const pid = name.startsWith(prefix) ? /-(\d+)-\d+\.partial$/.exec(name)?.[1] : undefined;
    const leftover = path.join(folder, name);
    if (!pid || isRunning(Number(pid)) || !isOwn(leftover)) continue;
    if (isAdopted || !isOwn(leftover + SIGNATURES)) {
      remove(leftover);
      continue;
    }
    // Of two pastes that try this at once, only one finds the file.
    fs.renameSync(leftover, own);
    fs.renameSync(leftover + SIGNATURES, own + SIGNATURES);
    isAdopted = true;
  }
  return isAdopted;
}

export class PartialFile implements Saving, Checkpoints {
  readonly paths: string[];
  readonly checkpoints = this;
  readonly #target: string;
  readonly #force: boolean;
  readonly #partial: string;
  readonly #fd: number;
  #facts: ClipInfo['file'];
  #writer: FileWriter;
  #signatures: number | undefined;
  /** It holds something that a later paste could go on from. */
  #isOfUse: boolean;
  #isPlaced = false;

  constructor(target: string, force: boolean) {
    this.paths = [target];
    this.#target = target;
    this.#force = force;
    const folder = path.dirname(target);
    const prefix = `.pk-${toHex(sha256(utf8(path.basename(target))).subarray(0, 8))}`;
    this.#partial = path.join(folder, `${prefix}-${process.pid}-${readUint(randomBytes(6))}.partial`);
    let isAdopted = false;
    try {
      isAdopted = adoptLeftover(folder, prefix, this.#partial);
    } catch {
      // Then this paste starts from the beginning.
    }

    this.#fd = fs.openSync(this.#partial, O_RDWR | O_NOFOLLOW | (isAdopted ? 0 : O_CREAT | O_EXCL), 0o600);
    if (isAdopted) this.#signatures = fs.openSync(this.#partial + SIGNATURES, O_RDWR | O_NOFOLLOW);
    this.#isOfUse = isAdopted;
    this.#writer = new FileWriter(this.#fd, 0);
  }

  describe(facts: ClipInfo['file']): this {
    this.#facts = facts;
    return this;
  }

  async recover(isChunk: IsChunk): Promise<number> {
    const signatures = this.#signatures === undefined ? concat([]) : fs.readFileSync(this.#signatures);
    const pieces = readFile(this.#fd, {
      start: 0,
      end: Math.floor(signatures.length / SIGNATURE_SIZE) * CHUNK_SIZE,
    });
    const iterator = pieces[Symbol.asyncIterator]();
    const reader = Reader.over({ [Symbol.asyncIterator]: () => iterator });
    let index = 0;
    for (let content; (content = await reader.upTo(CHUNK_SIZE)).length === CHUNK_SIZE; index++) {
      if (!isChunk(index, content, signatures.subarray(index * SIGNATURE_SIZE, (index + 1) * SIGNATURE_SIZE)))
        break;
    }
    await iterator.return?.();
    this.#writer = new FileWriter(this.#fd, index * CHUNK_SIZE);
    return index;
  }

  note(index: number, signature: Uint8Array): void {
    try {
      this.#signatures ??= fs.openSync(this.#partial + SIGNATURES, 'wx', 0o600);
      fs.writeSync(this.#signatures, signature, 0, SIGNATURE_SIZE, index * SIGNATURE_SIZE);
      this.#isOfUse = true;
    } catch {
      // It costs only the resume. If the disk is full, writing the content will say so.
    }
  }

  write(piece: Uint8Array): Promise<void> {
    return this.#writer.write(piece);
  }

  async finish(): Promise<void> {
    await this.#writer.flush();
    // What was adopted may have been longer.
    fs.ftruncateSync(this.#fd, this.#writer.position);
    const { mode, modified } = this.#facts ?? {};
    if (mode !== undefined) ifSupported(() => fs.fchmodSync(this.#fd, permissions(mode)));
    if (modified !== undefined) ifSupported(() => fs.futimesSync(this.#fd, new Date(), dateOf(modified)));
    await syncAll(this.#fd);
    place(this.#partial, this.#target, this.#force);
    this.#isPlaced = true;
    await syncFolder(path.dirname(this.#target));
  }

  async close(mayResume: boolean): Promise<void> {
    await this.#writer.settle();
    fs.closeSync(this.#fd);
    if (this.#signatures !== undefined) fs.closeSync(this.#signatures);
    if (this.#isPlaced || !mayResume || !this.#isOfUse) remove(this.#partial);
  }
}
