// A private folder in which an archive is rebuilt before any of it gets its final name.
// It starts empty and every creation is exclusive, so the nodes know what each path is: nothing can be led through a link.
import fs from 'node:fs';
import path from 'node:path';
import { PkError, systemCode } from '../../protocol/errors.js';
import { arrivingMode, dateOf, ifSupported, makeFolder, OWNER_SYNCS } from './attributes.js';
import { native } from './name-bytes.js';
import { createUnderSomeName, entryParts } from './names.js';
import { discard, makePrivateFolder, refuseIfTaken, renamed, replaceable, type Placing } from './place.js';
import { Publication, type Attributes, type Node } from './publish.js';

const MAX_ENTRIES = 1_000_000;

const unsafe = (name: string, why: string): PkError =>
  new PkError(
    'invalid',
    `the archive's entry ${name} ${why}, so nothing was restored. To look at the archive, give -o a file's name`,
  );

const partsOf = (name: string): string[] => entryParts(name, unsafe);

/** Windows lets few users make links, and FAT holds none. */
function makeLink(target: string, link: string): boolean {
  try {
    fs.symlinkSync(native(target), native(link));
  } catch (error) {
    if (['EPERM', 'ENOTSUP', 'ENOSYS'].includes(systemCode(error) ?? '')) return false;
    throw error;
  }
  return fs.lstatSync(native(link), { throwIfNoEntry: false }) !== undefined;
}

export class Staging {
  readonly #target: string;
  readonly #placing: Placing;
  /** It holds `#tree`, and later what that replaces. */
  readonly #root: string;
  readonly #tree: string;
  readonly #publication: Publication;
  readonly #top: Node = { kind: 'folder', path: '' };
  #entries = 0;

  constructor(target: string, placing: Placing) {
    this.#target = target;
    this.#placing = placing;
    this.#root = makePrivateFolder(target);
    this.#tree = path.join(this.#root, 'new');
    this.#publication = new Publication(this.#tree, target, placing);
    try {
      makeFolder(this.#tree);
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  addFolder(name: string, { mode, modified }: Attributes): void {
    const attributes = { mode: arrivingMode(mode, 'folder', this.#placing.preserve), modified };
    this.#folder(partsOf(name), name).attributes = attributes;
  }

  /** The caller writes to `fd`, calls `finish`, and closes `fd`. */
  addFile(name: string, { mode, modified }: Attributes): { fd: number; finish: () => void } {
    const { node, result: fd } = this.#create(name, 'file', (file) => fs.openSync(native(file), 'wx', 0o600));
    const attributes = { mode: arrivingMode(mode, 'file', this.#placing.preserve), modified };
    node.attributes = attributes;
    const finish = (): void => {
      ifSupported(() => fs.fchmodSync(fd, attributes.mode | OWNER_SYNCS));
      ifSupported(() => fs.futimesSync(fd, new Date(), dateOf(modified)));
    };
    return { fd, finish };
  }

  addLink(name: string, target: string, modified: number): void {
    const { node, result: isMade } = this.#create(name, 'link', (link) => makeLink(target, link));
    if (isMade)
      return ifSupported(() => fs.lutimesSync(native(this.#pathOf(node.path)), new Date(), dateOf(modified)));
    const parts = partsOf(name);
    const last = parts.pop() ?? '';
    this.#folder(parts, name).children?.delete(last);
    this.#placing.warn(`${name} is a link to ${target}, which this system refuses to make, and is left out`);
  }

  addHardLink(name: string, original: string): void {
    const file = this.#find(original);
    if (file?.kind !== 'file') throw unsafe(name, 'is a link to no file of the archive');
    // This is how tar lists a file that it was given twice.
    if (this.#find(name) === file) return;
    const { node } = this.#create(name, 'file', (link) =>
      fs.linkSync(native(this.#pathOf(file.path)), native(link)),
    );
    node.attributes = file.attributes;
  }

  /** Moves everything into the target, and returns the paths of what is now at its top. */
  async publish(): Promise<string[]> {
    await this.#publication.run(this.#top);
    return [...(this.#top.children?.values() ?? [])].map((node) => path.join(this.#target, node.path)).sort();
  }

  discard(): void {
    if (!this.#publication.changes.isStuck) discard(this.#root, this.#placing.warn);
  }

  #pathOf(inside: string): string {
    return `${this.#tree}${path.sep}${inside}`;
  }

  #find(name: string): Node | undefined {
    return partsOf(name).reduce<Node | undefined>((node, part) => node?.children?.get(part), this.#top);
  }

  /** The folder that `parts` name, made if need be. */
  #folder(parts: string[], name: string): Node {
    let node = this.#top;
    for (const part of parts) {
      node = node.children?.get(part) ?? this.#createIn(node, part, 'folder', makeFolder).node;
      if (node.kind !== 'folder') throw unsafe(name, `leads through a ${node.kind}`);
    }
    return node;
  }

  #create<Result>(
    name: string,
    kind: 'file' | 'link',
    create: (file: string) => Result,
  ): { node: Node; result: Result } {
    const parts = partsOf(name);
    const wanted = parts.pop();
    if (wanted === undefined) throw unsafe(name, 'has no usable name');
    const parent = this.#folder(parts, name);
    const earlier = parent.children?.get(wanted);
    if (!earlier) return this.#createIn(parent, wanted, kind, create);
    if (earlier.kind === 'folder') throw unsafe(name, `is both a folder and a ${kind}`);
    // As in tar, the last entry of a name wins.
    this.#count();
    fs.unlinkSync(native(this.#pathOf(earlier.path)));
    earlier.kind = kind;
    return { node: earlier, result: create(this.#pathOf(earlier.path)) };
  }

  #createIn<Result>(
    parent: Node,
    wanted: string,
    kind: Node['kind'],
    create: (file: string) => Result,
  ): { node: Node; result: Result } {
    this.#count();
    const inside = (name: string): string => (parent.path ? `${parent.path}${path.sep}${name}` : name);
    const { name: taken, result } = createUnderSomeName(wanted, (name) => {
      // Found now, and not after the whole archive has been fetched.
      if (parent === this.#top) {
        if (this.#placing.keepsBoth) refuseIfTaken(path.join(this.#target, name));
        replaceable(path.join(this.#target, name), kind === 'folder', this.#placing.force);
      }
      return create(this.#pathOf(inside(name)));
    });
    const node = { kind, path: inside(taken), isRenamed: taken !== wanted };
    (parent.children ??= new Map()).set(wanted, node);
    if (node.isRenamed) this.#placing.warn(renamed(inside(wanted), node.path, this.#placing));
    return { node, result };
  }

  #count(): void {
    if (++this.#entries > MAX_ENTRIES)
      throw new PkError('limit', `the archive has over ${MAX_ENTRIES} entries. Pipe it to tar x`);
  }
}
