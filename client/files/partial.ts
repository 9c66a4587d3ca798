// A file on its way to its name. On a named channel it is also where an interrupted paste goes on from.
import fs from 'node:fs';
import path from 'node:path';
import { concat, readUint, toHex } from '../../crypto/bytes.js';
import { randomBytes, sha256, SIGNATURE_SIZE } from '../../crypto/primitives.js';
import { FileWriter, readFile, syncAll, syncFile, syncFolder } from '../../io/file.js';
import { CHUNK_SIZE } from '../../protocol/extended/chunks.js';
import { Reader } from '../../protocol/reader.js';
import type { ClipInfo } from '../clips/info.js';
import type { Checkpoints, IsChunk } from '../content.js';
import { arrivingMode, dateOf, ifSupported, noWiderThan } from './attributes.js';
import { adoptLeftover, SIGNATURES, type Adopted } from './leftovers.js';
import { bytesOf, native } from './name-bytes.js';
import { cannotWrite, Changes, discard, replaceable, type Placing } from './place.js';
import { closeQuietly, type Saving } from './saving.js';

/** The file that is replaced, until the new one is safely in its place. */
const REPLACED = '.replaced';
const PRIVATE = 0o600;

export class PartialFile implements Saving, Checkpoints {
  readonly paths: string[];
  readonly checkpoints = this;
  readonly #target: string;
  readonly #placing: Placing;
  readonly #partial: string;
  readonly #fd: number;
  readonly #changes = new Changes();
  /** In a folder that cannot be listed, no later paste would find it. */
  readonly #canBeFound: boolean = true;
  #facts: ClipInfo['file'];
  #writer: FileWriter;
  #signatures: number | undefined;
  /** It holds something that a later paste could go on from. */
  #isOfUse: boolean;

  /** It fails at once if `target` may not be replaced. */
  constructor(target: string, placing: Placing) {
    replaceable(target, false, placing.force);
    this.paths = [target];
    this.#target = target;
    this.#placing = placing;
    const folder = path.dirname(target);
    const prefix = `.pk-${toHex(sha256(bytesOf(path.basename(target))).subarray(0, 8))}`;
    this.#partial = path.join(folder, `${prefix}-${process.pid}-${readUint(randomBytes(6))}.partial`);
    let adopted: Adopted | undefined;
    try {
      adopted = adoptLeftover(folder, prefix, this.#partial);
    } catch {
      this.#canBeFound = false;
    }
    this.#fd = adopted?.content ?? fs.openSync(native(this.#partial), 'wx+', PRIVATE);
    this.#signatures = adopted?.signatures;
    this.#isOfUse = adopted !== undefined;
    this.#writer = new FileWriter(this.#fd, { start: 0 });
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
    this.#writer = new FileWriter(this.#fd, { start: index * CHUNK_SIZE });
    return index;
  }

  note(index: number, signature: Uint8Array): void {
    if (!this.#canBeFound) return;
    try {
      this.#signatures ??= fs.openSync(native(this.#partial + SIGNATURES), 'wx', PRIVATE);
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
    const { force, signal } = this.#placing;
    await this.#writer.flush();
    // What was adopted may have been longer.
    fs.ftruncateSync(this.#fd, this.#writer.position);
    // The long wait comes while the file is still private, and so can be gone on from.
    if (this.#isOfUse) await syncFile(this.#fd);
    signal?.throwIfAborted();
    this.#isOfUse = false;

    const existing = replaceable(this.#target, false, force);
    this.#setAttributes(existing);
    await syncAll(this.#fd);
    try {
      if (existing) this.#changes.replace(this.#partial, this.#target, existing, this.#partial + REPLACED);
      else this.#changes.add(this.#partial, this.#target, true);
      await syncFolder(native(path.dirname(this.#target)), () => syncAll(this.#fd));
      signal?.throwIfAborted();
    } catch (error) {
      throw this.#changes.rollBack(cannotWrite(this.#target, error));
    }
  }

  async close(mayResume: boolean): Promise<void> {
    await this.#writer.settle();
    closeQuietly(this.#fd);
    closeQuietly(this.#signatures);
    if (mayResume && this.#isOfUse) return;
    for (const ending of this.#changes.isStuck ? ['', SIGNATURES] : ['', SIGNATURES, REPLACED])
      discard(this.#partial + ending, this.#placing.warn);
  }

  #setAttributes(existing: fs.Stats | undefined): void {
    const { mode: sent, modified } = this.#facts ?? {};
    // Without a mode of the sender's there is nothing to preserve.
    const preserve = sent !== undefined && this.#placing.preserve;
    const arriving = arrivingMode(sent ?? PRIVATE, 'file', preserve);
    const mode = existing && !preserve ? noWiderThan(existing, this.#partial, arriving) : arriving;
    ifSupported(() => fs.fchmodSync(this.#fd, mode));
    if (modified !== undefined) ifSupported(() => fs.futimesSync(this.#fd, new Date(), dateOf(modified)));
  }
}
