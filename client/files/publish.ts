// Moves a rebuilt tree into its target: all of it, or, if any step fails, none.
import fs from 'node:fs';
import path from 'node:path';
import { closeFile, openFile, syncAll, syncFolder } from '../../io/file.js';
import { PkError, systemCode } from '../../protocol/errors.js';
import { dateOf, ifSupported, noWiderThan, OWNER_ALL, OWNER_SYNCS } from './attributes.js';
import { native } from './name-bytes.js';
import { cannotWrite, Changes, notToBeReplaced, replaceable, writing, type Placing } from './place.js';

export interface Attributes {
  mode: number;
  modified: number;
}

export interface Node {
  kind: 'folder' | 'file' | 'link';
  /** From the top of the tree, under the names that the file system took. */
  path: string;
  isRenamed?: boolean;
  /** Absent for a link, and for a folder that the archive only implies. Hard links share theirs. */
  attributes?: Attributes;
  /** By name in the archive. */
  children?: Map<string, Node>;
  /** What the target has at this path. */
  existing?: fs.Stats;
}

const SYNCS_AT_ONCE = 16;
const SET_GROUP_ID = 0o2000;

const elsewhere = (folder: string): PkError =>
  new PkError(
    'output',
    `cannot merge into ${folder}: it is on another file system, so nothing was restored`,
    {
      advice: 'Restore into an empty folder, and copy from there',
    },
  );

const chmod = (file: string, mode: number): void => ifSupported(() => fs.chmodSync(native(file), mode));

/** Parents come before their children. */
function descendants(top: Node): Node[] {
  const nodes = [top];
  for (const node of nodes) for (const child of node.children?.values() ?? []) nodes.push(child);
  return nodes.slice(1);
}

export class Publication {
  readonly changes = new Changes();
  readonly #staging: string;
  readonly #target: string;
  readonly #placing: Placing;
  /** What is renamed into the target. A folder that is there already is merged, so what the clip does not mention stays. */
  readonly #moves: Node[] = [];

  /** The tree is in `staging`, and what it replaces goes beside that. */
  constructor(staging: string, target: string, placing: Placing) {
    this.#staging = staging;
    this.#target = target;
    this.#placing = placing;
  }

  async run(top: Node): Promise<void> {
    const { durable, signal } = this.#placing;
    const nodes = descendants(top);
    const files = nodes.filter(({ kind }) => kind === 'file');
    const folders = nodes.filter(({ kind }) => kind === 'folder');
    if (durable) await this.#inParallel(files, (file) => syncPath(this.#from(file)));
    const home = writing(this.#target, () => fs.statSync(native(this.#staging)));
    this.#plan(top, home.dev, home.dev);
    this.#each(files, (file) => this.#settleFile(file));
    try {
      this.#each(folders, (folder) => this.#prepareFolder(folder, home.mode & SET_GROUP_ID));
      this.#each(this.#moves, (node, index) => this.#move(node, index));
      this.#each(folders, (folder) => this.#dateFolder(folder));
      const syncSource = (): Promise<void> => syncFolder(native(this.#staging));
      if (durable)
        await this.#inParallel([...folders, top], (folder) =>
          syncFolder(native(this.#to(folder)), syncSource),
        );
      signal?.throwIfAborted();
      this.#each(folders.reverse(), (folder) => this.#lockFolder(folder));
    } catch (error) {
      throw this.changes.rollBack(error);
    }
  }

  #from(node: Node): string {
    return path.join(this.#staging, node.path);
  }

  #to(node: Node): string {
    return path.join(this.#target, node.path);
  }

  /** Finds the moves into `folder`, which exists, and all that can be known to stop them. It changes nothing. */
  #plan(folder: Node, device: number, stagingDevice: number): void {
    let isChecked = false;
    for (const node of folder.children?.values() ?? []) {
      const to = this.#to(node);
      node.existing = writing(to, () => replaceable(to, node.kind === 'folder', this.#placing.force));
      if (node.existing && node.isRenamed) throw notToBeReplaced(to);
      if (node.existing?.isDirectory()) {
        this.#plan(node, node.existing.dev, stagingDevice);
        continue;
      }
      this.#moves.push(node);
      if (isChecked) continue;
      const parent = this.#to(folder);
      if (device !== stagingDevice) throw elsewhere(parent);
      writing(parent, () => fs.accessSync(native(parent), fs.constants.W_OK));
      isChecked = true;
    }
  }

  /** Until now it was readable by its owner, to be opened for a sync. */
  #settleFile(file: Node): void {
    const { attributes, existing } = file;
    if (!attributes) return;
    const staged = attributes.mode | OWNER_SYNCS;
    if (existing && !this.#placing.preserve)
      attributes.mode = noWiderThan(existing, this.#from(file), attributes.mode);
    if (attributes.mode !== staged) chmod(this.#from(file), attributes.mode);
  }

  /** Shuts others out before anything is in sight. The owner keeps what it takes to move things. */
  #prepareFolder(folder: Node, inherited: number): void {
    const { attributes, existing } = folder;
    const { preserve } = this.#placing;
    if (!existing) {
      if (attributes) chmod(this.#from(folder), (attributes.mode |= preserve ? 0 : inherited) | OWNER_ALL);
      return;
    }
    const to = this.#to(folder);
    this.changes.note(to, () => {
      const modified = existing.mtimeMs < 0 ? existing.mtime : existing.mtimeMs / 1000;
      const now = fs.lstatSync(native(to));
      if (now.mtimeMs !== existing.mtimeMs)
        ifSupported(() => fs.utimesSync(native(to), existing.atime, modified));
      if (now.mode !== existing.mode) chmod(to, existing.mode & 0o7777);
    });
    if (!attributes) return;
    attributes.mode =
      (preserve ? attributes.mode : attributes.mode & existing.mode) | (existing.mode & 0o7000);
    chmod(to, attributes.mode | (existing.mode & OWNER_ALL));
  }

  #move(node: Node, index: number): void {
    const [from, to] = [this.#from(node), this.#to(node)];
    try {
      if (!node.existing) return this.changes.add(from, to, node.kind === 'file');
      this.changes.replace(from, to, node.existing, path.join(this.#staging, '..', `replaced-${index}`));
    } catch (error) {
      // A second mount of the same file system shows only now.
      throw systemCode(error) === 'EXDEV' ? elsewhere(path.dirname(to)) : error;
    }
  }

  /** After the moves, which change it. */
  #dateFolder(folder: Node): void {
    const { attributes } = folder;
    if (attributes)
      ifSupported(() => fs.utimesSync(native(this.#to(folder)), new Date(), dateOf(attributes.modified)));
  }

  /** Last, and children first, since the mode may shut the owner out. */
  #lockFolder(folder: Node): void {
    const { attributes, existing } = folder;
    if (!attributes || (attributes.mode & OWNER_ALL) === OWNER_ALL) return;
    const to = this.#to(folder);
    chmod(to, attributes.mode);
    this.changes.note(to, () =>
      chmod(to, attributes.mode | (existing ? existing.mode & OWNER_ALL : OWNER_ALL)),
    );
  }

  #each(nodes: Node[], work: (node: Node, index: number) => void): void {
    nodes.forEach((node, index) => {
      try {
        work(node, index);
      } catch (error) {
        throw cannotWrite(this.#to(node), error);
      }
    });
  }

  /** When it ends, even by a failure, none of the work is still under way. */
  async #inParallel(nodes: Node[], work: (node: Node) => Promise<void>): Promise<void> {
    const { signal } = this.#placing;
    const queue = nodes.values();
    let failure: PkError | undefined;
    const worker = async (): Promise<void> => {
      for (const node of queue) {
        if (failure || signal?.aborted) return;
        await work(node).catch((error: unknown) => (failure ??= cannotWrite(this.#to(node), error)));
      }
    };
    await Promise.all(Array.from({ length: SYNCS_AT_ONCE }, worker));
    signal?.throwIfAborted();
    if (failure) throw failure;
  }
}

async function syncPath(file: string): Promise<void> {
  // Windows syncs only through a descriptor that may write.
  const fd = await openFile(native(file), process.platform === 'win32' ? 'r+' : 'r');
  await syncAll(fd).finally(() => closeFile(fd));
}
