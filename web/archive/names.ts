// A stranger's names, made fit for a download or a zip, which may end up on any system.
import { component, entryParts, MAX_RENAMES, withSuffix } from '../../client/files/names.js';
import { MiB, utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';

/** A zip ends with a list of all its entries, so they wait in memory. */
export const MAX_ENTRIES = 250_000;
const MAX_NAMES = 32 * MiB;

/** Windows has the strictest rules. A change of direction could disguise the ending. */
export const safeName = (name: string): string =>
  component(component(name.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, '_'), 'win32'), 'win32');

export const unsafe = (name: string, why: string): PkError =>
  new PkError('invalid', `the archive's entry ${name.slice(0, 100).replace(/\p{C}/gu, '_')} ${why}`);

interface Node {
  path: string;
  /** Only in a folder: by the archive's names, and the names given, as a file system may compare them. */
  inside?: { children: Map<string, Node>; taken: Set<string> };
}

const folderAt = (path: string): Node => ({ path, inside: { children: new Map(), taken: new Set() } });
const folded = (name: string): string => name.normalize().toUpperCase();

/** Gives each entry a path inside the folder, which no file system takes for another's. */
export class ZipPaths {
  readonly #top = folderAt('');
  readonly #listed = new Set([this.#top]);
  #entries = 0;
  #bytes = 0;

  /** `undefined` for a folder that needs no entry. A file that comes again gets a number, as the first has gone out. */
  add(name: string, isFolder: boolean): string | undefined {
    const parts = entryParts(name, unsafe);
    if (parts.length === 0 && !isFolder) throw unsafe(name, 'has no usable name');
    let node = this.#top;
    for (const [index, part] of parts.entries()) {
      const isFile = !isFolder && index === parts.length - 1;
      const earlier = node.inside?.children.get(part);
      if (earlier && isFile === (earlier.inside !== undefined))
        throw unsafe(name, 'takes a file and a folder for the same');
      node = earlier && !isFile ? earlier : this.#create(node, part, isFile);
    }
    if (this.#listed.has(node)) return undefined;
    this.#listed.add(node);
    return node.path;
  }

  #create({ path: parent, inside }: Node, part: string, isFile: boolean): Node {
    const wanted = safeName(part);
    let name = wanted;
    for (let attempt = 2; inside?.taken.has(folded(name)); attempt++) {
      if (attempt > MAX_RENAMES) throw unsafe(part, 'has the name of too many others');
      name = withSuffix(wanted, ` (${attempt})`);
    }
    const node = isFile ? { path: parent + name } : folderAt(`${parent}${name}/`);
    if (++this.#entries > MAX_ENTRIES || (this.#bytes += utf8(node.path).length) > MAX_NAMES)
      throw new PkError(
        'limit',
        `a zip from this page holds up to ${MAX_ENTRIES} entries, with ${formatSize(MAX_NAMES)} of names`,
      );
    inside?.taken.add(folded(name));
    inside?.children.set(part, node);
    return node;
  }
}
