// Decides what -exclude and -gitignore leave out of a folder, by git's rules.
import fs from 'node:fs';
import path from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { MiB } from '../../crypto/bytes.js';
import { endsWithin } from '../../io/time-limit.js';
import { PkError, systemCode } from '../../protocol/errors.js';
import { bytesOf, nameOf, native } from './name-bytes.js';
import { asPath, readingsOf, realPath } from './patterns.js';
import { cannotRead, type Root, type Sieve, type Warn } from './walk.js';

const MAX_RULES_SIZE = MiB;
const BATCH_NAMES = 100;
const BATCH_SECONDS = 10;

export interface Excluding {
  patterns: string[];
  gitignore: boolean;
  warn: Warn;
  onLeftOut: (isFolder: boolean) => void;
  /** The patterns that have matched nothing so far. The sieve takes each out at its first match. */
  unmatched?: Set<string>;
}

/** One list of patterns, and the names that lead from its folder to the one at hand. */
interface Layer {
  rules: Ignore;
  trail: string[];
  /** The -exclude pattern that it stands for. */
  pattern?: string;
}

/**
 * git matches bytes. Those that a regular expression could take for a space or a line's end become
 * private characters, in names and patterns alike.
 */
const spelled = (text: string): string =>
  bytesOf(text)
    .toString('latin1')
    .replace(/[\n\r\x80-\xff]/g, (byte) => String.fromCharCode(0xe000 + byte.charCodeAt(0)));

const noRules = (): Ignore => ignore({ ignoreCase: false, allowRelativePaths: true });
const layerOf = (patterns: string[]): Layer => ({ rules: noRules().add(patterns.map(spelled)), trail: [] });
const into = (layers: Layer[], name: string): Layer[] =>
  layers.map((layer) => ({ ...layer, trail: [...layer.trail, spelled(name)] }));

/** The last pattern is the strongest. */
const layersOfPatterns = (patterns: string[], folder: string): Layer[] =>
  patterns
    .flatMap((pattern) =>
      readingsOf(pattern, folder).map(({ lines, trail }) => ({
        ...layerOf(lines),
        trail: trail.map(spelled),
        pattern,
      })),
    )
    .reverse();

// Not `path.join`, which takes `link/..` for the folder that holds the link.
const within = (folder: string, name: string): string => folder + path.sep + name;
const isRepository = (folder: string): boolean => fs.existsSync(native(within(folder, '.git')));

function linesOf(file: string, warn: Warn, stat: (file: fs.PathLike) => fs.Stats = fs.statSync): string[] {
  try {
    const stats = stat(native(file));
    if (!stats.isFile()) {
      warn(`${file} is not a plain file, so its rules are not used`);
      return [];
    }
    if (stats.size > MAX_RULES_SIZE) throw new Error('a file of rules may have 1 MiB at most');
    return nameOf(fs.readFileSync(native(file)))
      .replace(/^\ufeff/, '')
      .split(/\r?\n|\r$/);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '')) return [];
    throw cannotRead(file, error);
  }
}

/** In a worktree or a submodule, .git is a file that names the real folder. */
function infoExcludeOf(repository: string, warn: Warn): string {
  const follow = (from: string, to: string): string => (path.isAbsolute(to) ? to : within(from, to));
  let folder = within(repository, '.git');
  if (fs.statSync(native(folder)).isFile()) {
    folder = follow(repository, linesOf(folder, warn)[0]?.replace(/^gitdir: /, '') ?? '');
    folder = follow(folder, linesOf(within(folder, 'commondir'), warn)[0] ?? '.');
  }
  return within(folder, path.join('info', 'exclude'));
}

/** The layers in force in `folder`, strongest first. A repository owes nothing to the folders above it. */
function layersIn(folder: string, inherited: Layer[], warn: Warn): Layer[] {
  const outer = isRepository(folder) ? [layerOf(linesOf(infoExcludeOf(folder, warn), warn))] : inherited;
  const own = linesOf(within(folder, '.gitignore'), warn, fs.lstatSync);
  return own.length > 0 ? [layerOf(own), ...outer] : outer;
}

/** What the folders above a real path hand down to it, or nothing outside a repository. */
function layersAbove(folder: string, warn: Warn): Layer[] | undefined {
  if (isRepository(folder)) return [];
  const parent = path.dirname(folder);
  const above = parent === folder ? undefined : layersAbove(parent, warn);
  return above && into(layersIn(parent, above, warn), path.basename(folder));
}

const foldersByDepth: Ignore[] = [];

/** The library also judges a path's folders. Those are let in already, by another layer or by the user. */
const allFolders = (trail: string[]): Ignore =>
  (foldersByDepth[trail.length] ??= noRules().add(trail.map((_, depth) => `!/${'*/'.repeat(depth + 1)}`)));

/** Returns a function that says whether the strongest layer with an opinion leaves a name out. */
function judgeBy(layers: Layer[], unmatched?: Set<string>): (name: string) => boolean {
  const prepared = layers.map((layer) => ({
    ...layer,
    rules: noRules().add(layer.rules).add(allFolders(layer.trail)),
  }));
  return (name) => {
    let verdict: boolean | undefined;
    for (const { rules, trail, pattern = '' } of prepared) {
      if (verdict !== undefined && !unmatched?.has(pattern)) continue;
      const { ignored, unignored } = rules.test([...trail, name].join('/'));
      if (!ignored && !unignored) continue;
      verdict ??= ignored;
      unmatched?.delete(pattern);
    }
    return verdict ?? false;
  };
}

function inTime(folder: string, work: () => void): void {
  if (!endsWithin(BATCH_SECONDS * 1000, work)) {
    throw new PkError('input', `the patterns take more than ${BATCH_SECONDS} s to match in ${folder}`, {
      advice: 'Simplify those with many *',
    });
  }
}

function isFolder(source: string): boolean {
  try {
    return fs.lstatSync(native(source)).isDirectory();
  } catch {
    // If it is not left out, the walk reports why it cannot be read.
    return false;
  }
}

function sieveOf(given: Layer[], inherited: Layer[], excluding: Excluding): Sieve {
  const { gitignore, warn, onLeftOut, unmatched } = excluding;
  return (folder, names) => {
    const found = gitignore ? layersIn(folder, inherited, warn) : [];
    const isIgnored = judgeBy([...given, ...found], unmatched);
    const kept: string[] = [];
    for (let start = 0; start < names.length; start += BATCH_NAMES) {
      const batch = names
        .slice(start, start + BATCH_NAMES)
        .map((name) => ({ name, slash: isFolder(within(folder, name)) ? '/' : '' }));
      inTime(folder, () => {
        for (const { name, slash } of batch) {
          if (isIgnored(spelled(name) + slash) || (gitignore && name === '.git')) onLeftOut(slash !== '');
          else kept.push(name);
        }
      });
    }
    return { kept, below: (name) => sieveOf(into(given, name), into(found, name), excluding) };
  };
}

/** The sieve for the folders that the user names. */
export function sieveFor(excluding: Excluding): Sieve {
  const { patterns, gitignore, warn } = excluding;
  return (root, names) => {
    const folder = realPath(root);
    const inherited = gitignore ? layersAbove(folder, warn) : [];
    return sieveOf(layersOfPatterns(patterns, folder), inherited ?? [], excluding)(root, names);
  };
}

/**
 * Whether a path that the user names is itself left out, as `*` may have named it. A folder is only where a pattern is
 * its very path: `-exclude '.*' .config .local` is about what those hold.
 */
export function isExcluded({ source, name }: Root, { patterns, unmatched }: Excluding): boolean {
  const slash = isFolder(source) ? '/' : '';
  const apt = patterns.filter((pattern) => !slash || asPath(pattern.replace(/^!/, ''))?.isExact);
  const parent = path.dirname(source);
  if (!fs.existsSync(native(parent))) return false;
  return judgeBy(layersOfPatterns(apt, realPath(parent)), unmatched)(spelled(name) + slash);
}
