// From what was copied to a clip.
import path from 'node:path';
import type { CopyOptions } from '../../client/clips/draft.js';
import { contentOfPaths } from '../../client/files/source.js';
import { TarReader } from '../../client/files/tar-reader.js';
import { Collector } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { isFromBarredApp, isIgnored, type SyncSettings } from '../agent/policy.js';
import type { Reading } from '../clipboard.js';

export interface Clip extends Pick<CopyOptions, 'name' | 'type' | 'file'> {
  bytes: Uint8Array;
  html?: Uint8Array;
}

/** Why what was copied stays here. */
export type Refusal = 'ignored' | 'app' | 'files' | 'too-large';

export interface ClipOptions {
  /** The user has said to send it, though it may be a secret. */
  force?: boolean;
  warn: (message: string) => void;
  signal?: AbortSignal;
}

/** The files are only read, also if they were cut. */
async function pack(
  paths: string[],
  maxBytes: number,
  { warn, signal }: ClipOptions,
): Promise<Clip | 'too-large'> {
  const alone = await contentOfPaths(paths, { warn });
  // An empty clip would wipe the channel's history.
  const {
    content,
    size = 0,
    ...facts
  } = alone.size === 0 ? await contentOfPaths(paths, { warn }, true) : alone;
  if (!facts.file) throw new PkError('input', `${paths.join()} is a pipe or a device, and is not sent`);
  if (size > maxBytes) return 'too-large';
  const packed = new Collector();
  for await (const piece of content) {
    signal?.throwIfAborted();
    if (packed.bytes.length + piece.length > maxBytes) return 'too-large';
    packed.append(piece);
  }
  return { ...facts, bytes: packed.bytes };
}

/** Each file of an archive is tried by itself, since a pattern may be tied to the start or the end. */
function holdsIgnored(settings: SyncSettings, clip: Clip, paths: string[]): boolean {
  if (!clip.file?.archive || settings.ignore.length === 0) return isIgnored(settings, clip);
  const parents = new Map(paths.map((root) => [path.basename(root), path.dirname(root)]));
  let isFound = false;
  const reader = new TarReader(({ name, kind }) => {
    const whole = path.join(parents.get(name.split('/', 1).join('')) ?? '', name);
    const content = new Collector();
    const end = (): void => {
      isFound ||= isIgnored(settings, { bytes: content.bytes, paths: [whole] });
    };
    if (kind === 'file') return { write: (piece) => content.append(piece), end };
    end();
    return undefined;
  });
  reader.write(clip.bytes);
  return isFound;
}

export async function clipOf(
  reading: Reading,
  settings: SyncSettings,
  options: ClipOptions,
): Promise<Clip | Refusal> {
  const { kind, bytes, html, paths } = reading;
  const { force } = options;
  if (!force && isFromBarredApp(settings, reading)) return 'app';
  if (!force && kind !== 'image' && isIgnored(settings, reading)) return 'ignored';
  if (!paths) return { bytes, html };
  if (!settings.files) return 'files';
  const clip = await pack(paths, settings.maxBytes, options);
  return !force && typeof clip === 'object' && holdsIgnored(settings, clip, paths) ? 'ignored' : clip;
}
