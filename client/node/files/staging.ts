// A private folder in which an archive is rebuilt before any of it gets its final name.
// It starts empty and every creation is exclusive, so `#nodes` knows what each path is: nothing can be led through a link.
import fs from 'node:fs';
import path from 'node:path';
import { closeFile, openFile, syncAll, syncFolder } from '../../../io/file.js';
import { PkError } from '../../../protocol/errors.js';
import { createUnderSomeName } from './names.js';
import { alreadyThere, dateOf, ifSupported, permissions, place, plannedMoves, statOf } from './place.js';
import type { Warn } from './walk.js';

export interface Attributes {
  mode: number;
  modified: number;
}

export interface Placing {
  force: boolean;
  /** Sync everything, because it is about to be the only copy. */
  durable: boolean;
  warn: Warn;
}

interface Node {
  kind: 'folder' | 'file' | 'link';
  /** From the staging folder, under the names that the file system took. */
  path: string;
  attributes?: Attributes;
}

const MAX_ENTRIES = 1_000_000;
const SYNCS_AT_ONCE = 16;

const unsafe = (name: string, why: string): PkError =>
  new PkError(
    'invalid',
    `the archive's entry ${name} ${why}, so nothing was restored. To look at the archive, give -o a file's name`,
  );

function partsOf(name: string): string[] {
  const parts = name.split('/').filter((part) => part !== '' && part !== '.');
  if (parts.includes('..') || name.startsWith('/')) throw unsafe(name, 'leads out of the folder');
  return parts;
}

export class Staging {
  readonly #target: string;
  readonly #root: string;
  readonly #placing: Placing;
  /** By name in the archive. Parents come before their children. */
  readonly #nodes = new Map<string, Node>();
  #entries = 0;

  constructor(target: string, placing: Placing) {
    this.#target = target;
    this.#placing = placing;
    this.#root = fs.mkdtempSync(path.join(target, '.pk-partial-'));
  }

  addFolder(name: string, attributes: Attributes): void {
    const folder = this.#folder(partsOf(name), name);
    if (folder) folder.attributes = attributes;
  }

  /** Returns a descriptor, for `finishFile`. */
  addFile(name: string): number {
    return this.#create(partsOf(name), name, 'file', (file) => fs.openSync(file, 'wx', 0o600)).result;
  }

  finishFile(fd: number, { mode, modified }: Attributes): void {
    // It stays readable by its owner, or it could not be opened again for a sync.
    ifSupported(() => fs.fchmodSync(fd, permissions(mode) | 0o400));
    ifSupported(() => fs.futimesSync(fd, new Date(), dateOf(modified)));
  }

  addLink(name: string, target: string, modified: number): void {
    const { node } = this.#create(partsOf(name), name, 'link', (link) => fs.symlinkSync(target, link));
    ifSupported(() => fs.lutimesSync(path.join(this.#root, node.path), new Date(), dateOf(modified)));
  }

  addHardLink(name: string, original: string): void {
    const node = this.#nodes.get(partsOf(original).join('/'));
    if (node?.kind !== 'file') throw unsafe(name, 'is a link to no file of the archive');
    // This is how tar lists a file that it was given twice.
    if (this.#nodes.get(partsOf(name).join('/')) === node) return;
    this.#create(partsOf(name), name, 'file', (link) => fs.linkSync(path.join(this.#root, node.path), link));
  }

  /** Moves everything into the target, and returns the paths of what is now at its top. */
  async publish(): Promise<string[]> {
    const { force, durable } = this.#placing;
    const tops = fs.readdirSync(this.#root);
    const moves = tops.flatMap((name) =>
      plannedMoves(path.join(this.#root, name), path.join(this.#target, name), force),
    );
    if (durable) await inParallel(this.#all('file'), (file) => syncPath(path.join(this.#root, file.path)));
    for (const [from, to] of moves) place(from, to, force);

    // Last, and children first: moving things in changes a folder's time, and its mode may forbid it.
    const folders = this.#all('folder').reverse();
    for (const { path: folder, attributes } of folders) {
      if (!attributes) continue;
      ifSupported(() =>
        fs.utimesSync(path.join(this.#target, folder), new Date(), dateOf(attributes.modified)),
      );
      ifSupported(() => fs.chmodSync(path.join(this.#target, folder), permissions(attributes.mode) | 0o500));
    }
    if (durable)
      await inParallel([...folders.map((folder) => folder.path), '.'], (folder) =>
        syncFolder(path.join(this.#target, folder)),
      );
    return tops.map((name) => path.join(this.#target, name));
  }

  discard(): void {
    fs.rmSync(this.#root, { recursive: true, force: true });
  }

  #all(kind: Node['kind']): Node[] {
    return [...this.#nodes.values()].filter((node) => node.kind === kind);
  }

  /** The folder that `parts` name, made if need be. `undefined` is the top. */
  #folder(parts: string[], name: string): Node | undefined {
    if (parts.length === 0) return undefined;
    const node =
      this.#nodes.get(parts.join('/')) ??
      this.#create(parts, name, 'folder', (folder) => fs.mkdirSync(folder)).node;
    if (node.kind !== 'folder') throw unsafe(name, `leads through a ${node.kind}`);
    return node;
  }

  #create<Result>(
    parts: string[],
    name: string,
    kind: Node['kind'],
    create: (file: string) => Result,
  ): { node: Node; result: Result } {
    const wanted = parts.at(-1);
    if (wanted === undefined || name.length > 4096) throw unsafe(name.slice(0, 100), 'has no usable name');
    if (++this.#entries > MAX_ENTRIES)
      throw new PkError('limit', `the archive has over ${MAX_ENTRIES} entries. Pipe it to tar x`);
    const earlier = this.#nodes.get(parts.join('/'));
    if (earlier && earlier.kind !== 'folder' && kind !== 'folder') {
      // As in tar, the last entry of a name wins.
      fs.unlinkSync(path.join(this.#root, earlier.path));
      earlier.kind = kind;
      return { node: earlier, result: create(path.join(this.#root, earlier.path)) };
    }
    const parent = this.#folder(parts.slice(0, -1), name)?.path;
    const inside = (taken: string): string => (parent ? `${parent}${path.sep}${taken}` : taken);
    const { name: taken, result } = createUnderSomeName(wanted, (each) =>
      create(`${this.#root}${path.sep}${inside(each)}`),
    );
    const node = { kind, path: inside(taken) };
    this.#nodes.set(parts.join('/'), node);
    if (taken !== wanted)
      this.#placing.warn(`${name} cannot have that name here, and is saved as ${node.path}`);
    // Found now, and not after the whole archive has been fetched.
    const final = parent ? undefined : path.join(this.#target, taken);
    if (final && !this.#placing.force && statOf(final)) {
      if (typeof result === 'number') fs.closeSync(result);
      throw alreadyThere(final);
    }
    return { node, result };
  }
}

async function syncPath(file: string): Promise<void> {
  // Windows syncs only through a descriptor that may write.
  const fd = await openFile(file, process.platform === 'win32' ? 'r+' : 'r');
  await syncAll(fd).finally(() => closeFile(fd));
}

async function inParallel<Item>(items: Item[], work: (item: Item) => Promise<void>): Promise<void> {
  const queue = items.values();
  const worker = async (): Promise<void> => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: SYNCS_AT_ONCE }, worker));
}
