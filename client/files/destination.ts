// What `-o PATH` means: a folder to restore into, a file to write, or a device to pour into.
import fs from 'node:fs';
import path from 'node:path';
import { syncFolder } from '../../io/file.js';
import { PkError } from '../../protocol/errors.js';
import type { ClipInfo } from '../clips/info.js';
import type { Sink } from '../content.js';
import { currentUmask, makeFolder } from './attributes.js';
import { intoDevice, windowsDevice } from './device.js';
import { nameOf, native } from './name-bytes.js';
import { component } from './names.js';
import { PartialFile } from './partial.js';
import { acceptedName, cannotWrite, notToBeReplaced, renamed, statOf, type Placing } from './place.js';
import type { Saving } from './saving.js';
import { intoFolderUnnamed } from './unnamed.js';

type Named = Pick<ClipInfo, 'name' | 'file'>;

export interface Destination {
  open(info: Named | undefined, durable: boolean): Promise<Sink>;
  paths(): string[];
  close(mayResume: boolean): Promise<void>;
}

const realPath = (target: string): string => nameOf(fs.realpathSync.native(native(target), 'buffer'));

/** After a link, `..` leads elsewhere than `path.join` takes it to, so the system is asked. */
function withoutClimbing(target: string): string {
  const parts = target.split('/');
  const end = parts.lastIndexOf('..') + 1;
  const climb = parts.slice(0, end).join('/');
  return /[^./]/.test(climb) ? [realPath(climb), ...parts.slice(end)].join('/') : target;
}

const pouring = (device: Saving): Destination => ({
  open: () => Promise.resolve(device),
  paths: () => device.paths,
  close: () => device.close(false),
});

/** It finds what it can before anything is fetched, since a move through piknik's relay has no second chance. */
export async function destinationAt(given: string, placing: Placing): Promise<Destination> {
  if (given === '') throw new PkError('output', '-o was given an empty path');
  currentUmask();
  try {
    const device = windowsDevice(given);
    if (device) return pouring(await intoDevice(device));
    const target = withoutClimbing(given);
    const stats = fs.statSync(native(target), { throwIfNoEntry: false });
    if (stats?.isDirectory()) {
      fs.accessSync(native(target), fs.constants.W_OK | fs.constants.X_OK);
      return onDisk((info, durable) => intoFolder(target, info, { ...placing, durable }), target);
    }
    if (target.endsWith('/') || target.endsWith(path.sep)) return newFolder(target, placing);
    if (stats && !stats.isFile()) return pouring(await intoDevice(target, stats));
    // A link that the user names stands for its file.
    return oneFile(stats && statOf(target)?.isSymbolicLink() ? realPath(target) : target, placing);
  } catch (error) {
    throw cannotWrite(given, error);
  }
}

interface OnDisk extends Destination {
  isFinished(): boolean;
}

/** An interrupted caller stops waiting for a write. Closing waits for it, or it would remove files from under it. */
function onDisk(
  begin: (info: Named | undefined, durable: boolean) => Saving | Promise<Saving>,
  target: string,
  saving?: Saving,
): OnDisk {
  let lastStep: Promise<unknown> | undefined;
  let isFinished = false;
  function step<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    const working = (async () => work())().catch((error: unknown) => {
      throw cannotWrite(saving?.paths[0] ?? target, error);
    });
    lastStep = working.catch(() => undefined);
    return working;
  }
  return {
    async open(info, durable) {
      const sink = await step(async () => (saving = await begin(info, durable)));
      return {
        checkpoints: sink.checkpoints,
        write: (piece) => step(() => sink.write(piece)),
        finish: () => step(() => sink.finish().then(() => void (isFinished = true))),
      };
    },
    paths: () => saving?.paths ?? [],
    isFinished: () => isFinished,
    async close(mayResume) {
      await lastStep;
      await saving?.close(mayResume);
    },
  };
}

function oneFile(target: string, placing: Placing): Destination {
  const file = new PartialFile(target, placing);
  let isArchive = false;
  const begin = (info: Named | undefined): Saving => {
    isArchive = info?.file?.archive ?? false;
    return file.describe(info?.file);
  };
  const destination = onDisk(begin, target, file);
  return {
    ...destination,
    async close(mayResume) {
      await destination.close(mayResume);
      if (!destination.isFinished() || !isArchive || /\.tar$/i.test(target)) return;
      placing.warn(
        `${target} is a tar, not a folder: \`tar xf ${target}\` restores it. To get a folder, end -o's path with a slash`,
      );
    },
  };
}

function newFolder(target: string, placing: Placing): Destination {
  makeFolder(target);
  const destination = onDisk(async (info, durable) => {
    await syncFolder(native(path.dirname(target)));
    return intoFolder(target, info, { ...placing, durable });
  }, target);
  return {
    ...destination,
    async close(mayResume) {
      await destination.close(mayResume);
      // It stays if it holds something, such as a file to go on from.
      if (!destination.isFinished()) await fs.promises.rmdir(native(target)).catch(() => undefined);
    },
  };
}

async function intoFolder(folder: string, info: Named | undefined, given: Placing): Promise<Saving> {
  const placing = given.keepsBoth ? { ...given, force: false } : given;
  if (info?.file?.archive) return (await import('./unpack.js')).unpackInto(folder, placing);
  if (!info?.name) return intoFolderUnnamed(folder, placing);
  const name = acceptedName(folder, component(path.posix.basename(info.name)), placing);
  const target = path.join(folder, name);
  if (name !== info.name) {
    if (statOf(target)) throw notToBeReplaced(target);
    placing.warn(renamed(info.name, name, placing));
  }
  return new PartialFile(target, placing).describe(info.file);
}
