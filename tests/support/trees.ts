// Trees of files as plain values. A name, a link's target and a content are bytes, held as Latin-1 strings.
import fs from 'node:fs';
import fc from 'fast-check';

const bytes = (text) => Buffer.from(text, 'latin1');
const inside = (folder, name) => Buffer.concat([Buffer.from(folder), bytes(`/${name}`)]);

export const file = (content, mode = 0o644, time = 1e9) => ({ content, mode, time });
export const folder = (children, mode = 0o755, time = 1e9) => ({ children, mode, time });
export const link = (target, time = 1e9) => ({ target, time });

/** Parents first. */
export function eachPath(root, visit) {
  const stats = fs.lstatSync(root);
  visit(root, stats);
  if (stats.isDirectory())
    for (const name of fs.readdirSync(root, 'latin1')) eachPath(inside(root, name), visit);
}

/** So that it can be removed. */
export const unlock = (root) =>
  eachPath(root, (each, stats) => stats.isDirectory() && fs.chmodSync(each, 0o700));

export function remove(root) {
  unlock(root);
  fs.rmSync(root, { recursive: true });
}

/** Makes the folder `root` with `children` in it. */
export function plant(root, children) {
  fs.mkdirSync(root, { recursive: true });
  for (const [name, node] of Object.entries(children)) {
    const at = inside(root, name);
    if (node.children) plant(at, node.children);
    else if (node.target) fs.symlinkSync(bytes(node.target), at);
    else fs.writeFileSync(at, bytes(node.content));
    if (!node.target) fs.chmodSync(at, node.mode);
    fs.lutimesSync(at, new Date(), new Date(node.time * 1000));
  }
}

/** What is in the folder `root`, even where its modes shut their owner out. */
export function survey(root) {
  const nodeAt = (at) => {
    const stats = fs.lstatSync(at);
    const [mode, time] = [stats.mode & 0o7777, Math.floor(stats.mtimeMs / 1000)];
    if (stats.isSymbolicLink()) return link(fs.readlinkSync(at, 'latin1'), time);
    fs.chmodSync(at, 0o700);
    const node = stats.isFile()
      ? file(fs.readFileSync(at, 'latin1'), mode, time)
      : folder(survey(at), mode, time);
    fs.chmodSync(at, mode);
    return node;
  };
  return Object.fromEntries(fs.readdirSync(root, 'latin1').map((name) => [name, nodeAt(inside(root, name))]));
}

const anyBytes = (constraints) =>
  fc.uint8Array(constraints).map((array) => Buffer.from(array).toString('latin1'));

/** Mostly from a few that a careless reader takes for one another, so that two trees also share some. */
const NAME = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.constantFrom('a', 'caf\xe9', 'caf\xe8', 'caf%E9', 'caf\xef\xbf\xbd', 'caf\xc3\xa9'),
  },
  fc.constantFrom('\xed\xb3\xa9', '\xff'.repeat(255), 'x'.repeat(101), ' =\n', '\xef\xbb\xbfa'),
  anyBytes({ min: 1, minLength: 1 }).map((name) => name.replaceAll('/', '_').replace(/^\.\.?$/, 'dots')),
);
const TIME = fc.oneof(fc.constant(1e9), fc.integer({ min: -1e9, max: 2e9 }));
const modeLike = (usual, always) =>
  fc
    .oneof({ weight: 3, arbitrary: fc.constant(usual) }, fc.nat(0o777), fc.constant(0o555))
    .map((mode) => mode | always);

/** `isReadable` keeps to the modes under which their owner can copy them. */
export function trees(isReadable, depth = 3) {
  const content = fc.oneof(anyBytes(), fc.constantFrom('\0'.repeat(1024), 'x'.repeat(512)));
  const kinds = [
    {
      weight: 2,
      arbitrary: fc
        .tuple(content, modeLike(0o644, isReadable ? 0o400 : 0), TIME)
        .map((parts) => file(...parts)),
    },
    fc
      .tuple(fc.array(fc.oneof(NAME, fc.constant('..')), { minLength: 1, maxLength: 2 }), TIME)
      .map(([parts, time]) => link(parts.join('/'), time)),
  ];
  if (depth > 1) {
    const parts = fc.tuple(trees(isReadable, depth - 1), modeLike(0o755, isReadable ? 0o500 : 0), TIME);
    kinds.push({ weight: 3, arbitrary: parts.map((each) => folder(...each)) });
  }
  return fc.array(fc.tuple(NAME, fc.oneof(...kinds)), { minLength: 1, maxLength: 4 }).map(Object.fromEntries);
}
