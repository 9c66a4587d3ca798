// What `-o PATH` means: a folder to restore into, a file to write, or a device to pour into.
import fs from 'node:fs';
import path from 'node:path';
import { NO_BYTES } from '../../../crypto/bytes.js';
import { closeFile, FileWriter, openFile } from '../../../io/file.js';
import { failure, PkError } from '../../../protocol/errors.js';
import type { ClipInfo } from '../../clip-info.js';
import type { Sink } from '../../content.js';
import { extensionOf, sniff, TAR } from '../../media-type.js';
import { component, createUnderSomeName } from './names.js';
import { PartialFile } from './partial.js';
import { alreadyThere, statOf } from './place.js';
import type { Placing } from './staging.js';
import type { Warn } from './walk.js';

export interface Saving extends Sink {
  /** What it has made, once it is finished. */
  readonly paths: string[];
  /** Releases it, and removes what is unfinished. With `mayResume`, what a later paste can use stays. */
  close(mayResume: boolean): Promise<void>;
}

export interface Destination {
  /** `info` is absent for a stream. */
  open(info: ClipInfo | undefined, durable: boolean): Promise<Sink>;
  paths(): string[];
  close(mayResume: boolean): Promise<void>;
}

const cannotWrite = (target: string, cause: unknown): PkError =>
  failure('output', `cannot write ${target}`, cause);

/** After a link, `..` leads elsewhere than `path.join` takes it to, so the system is asked. */
function withoutClimbing(target: string): string {
  const parts = target.split('/');
  const end = parts.lastIndexOf('..') + 1;
  const climb = parts.slice(0, end).join('/');
  return /[^./]/.test(climb) ? [fs.realpathSync.native(climb), ...parts.slice(end)].join('/') : target;
}

/** It finds what it can before anything is fetched, since a move through piknik's relay has no second chance. */
export async function destinationAt(given: string, force: boolean, warn: Warn): Promise<Destination> {
  let target = given;
  let saving: Saving | undefined;
  try {
    target = withoutClimbing(given);
    const stats = fs.statSync(target, { throwIfNoEntry: false });
    if (stats?.isDirectory()) fs.accessSync(target, fs.constants.W_OK);
    else if (/[/\\]$/.test(target) || target === '')
      throw new PkError('output', `there is no folder ${target}. Make it first`);
    else if (stats && !stats.isFile()) saving = await intoDevice(target);
    // A link that the user names stands for its file.
    else
      saving = intoFile(stats && statOf(target)?.isSymbolicLink() ? fs.realpathSync(target) : target, force);
  } catch (error) {
    throw cannotWrite(target, error);
  }
  return {
    async open(info, durable) {
      if (saving instanceof PartialFile) return saving.describe(info?.file);
      return (saving ??= await intoFolder(target, info, { force, durable, warn }).catch((error: unknown) => {
        throw cannotWrite(target, error);
      }));
    },
    paths: () => saving?.paths ?? [],
    close: async (mayResume) => saving?.close(mayResume),
  };
}

function intoFile(target: string, force: boolean): PartialFile {
  const existing = statOf(target);
  if (existing?.isDirectory())
    throw new PkError('output', `${target} is a folder, unlike the clip. Move it away first`);
  if (existing && !force) throw alreadyThere(target);
  return new PartialFile(target, force);
}

async function intoDevice(target: string): Promise<Saving> {
  const fd = await openFile(target, 'w');
  const writer = new FileWriter(fd);
  return {
    paths: [target],
    write: (piece) => writer.write(piece),
    finish: () => writer.flush(),
    close: () => writer.settle().then(() => closeFile(fd)),
  };
}

async function intoFolder(folder: string, info: ClipInfo | undefined, placing: Placing): Promise<Saving> {
  if (info?.file?.archive) return (await import('./unpack.js')).unpackInto(folder, placing);
  if (!info?.name) return byContent((start) => intoFolderUnnamed(folder, start, placing));
  const name = acceptedName(folder, component(path.posix.basename(info.name)));
  if (name !== info.name) placing.warn(`${info.name} cannot have that name here, and is saved as ${name}`);
  return intoFile(path.join(folder, name), placing.force).describe(info.file);
}

/** Tries the name out of sight, so that a refusal does not come after the whole transfer. */
function acceptedName(folder: string, wanted: string): string {
  const trial = fs.mkdtempSync(path.join(folder, '.pk-partial-'));
  try {
    return createUnderSomeName(wanted, (name) => fs.writeFileSync(path.join(trial, name), '', { flag: 'wx' }))
      .name;
  } finally {
    fs.rmSync(trial, { recursive: true, force: true });
  }
}

/** A clip from a pipe, or one that met piknik on its way, has no name. */
async function intoFolderUnnamed(folder: string, start: Uint8Array, placing: Placing): Promise<Saving> {
  const { type } = sniff(start);
  if (type === TAR) return (await import('./unpack.js')).unpackInto(folder, placing);
  return intoFile(path.join(folder, `clip${extensionOf(type)}`), placing.force);
}

/** Puts the choice off until the first piece is there. */
function byContent(choose: (start: Uint8Array) => Promise<Saving>): Saving {
  let chosen: Saving | undefined;
  return {
    get paths() {
      return chosen?.paths ?? [];
    },
    write: async (piece) => (chosen ??= await choose(piece)).write(piece),
    finish: async () => (chosen ??= await choose(NO_BYTES)).finish(),
    close: async () => chosen?.close(false),
  };
}
