// A clip that is a folder, or several files: as a zip, or file by file. It is read as it arrives, so it may be of any size.
import type { Sink } from '../client/content.js';
import type { CallOptions } from '../client/context.js';
import { TarReader } from '../client/files/tar-reader.js';
import { PkError } from '../protocol/errors.js';
import { count, formatSize } from '../protocol/units.js';
import { safeName } from './archive/names.js';
import { zipInto } from './archive/zip.js';
import { announce, button, element } from './dom.js';
import type { Wanted } from './saving/destination.js';
import { save, type Received, type Supply } from './saving/save.js';

const MAX_LISTED = 500;
const MAX_NAMED = 5;

export const zipName = (name = ''): string => `${name.replace(/\.tar$/, '') || 'files'}.zip`;

/** `lack` says what the zip leaves out. From a last copy nothing may be left out, so that fails instead. */
export async function saveAsZip(wanted: Wanted, tar: Supply): Promise<Received & { lack?: string }> {
  const named: string[] = [];
  let leftOut = 0;
  const onLeftOut = (path: string): void => {
    if (++leftOut <= MAX_NAMED) named.push(path);
  };
  const received = await save({ ...wanted, isZip: true }, (sink, call) =>
    tar(zipInto(sink, wanted.isLastCopy ? undefined : onLeftOut), call),
  );
  if (leftOut === 0) return received;
  const more = leftOut > MAX_NAMED ? ` and ${leftOut - MAX_NAMED} more` : '';
  return {
    ...received,
    lack: `The zip leaves out links and devices: ${named.join(', ')}${more}. The pk command restores links.`,
  };
}

/** Ends the transfer when `open`'s sink says that it has enough. The relay is then not told of a whole fetch. */
async function readPart(tar: Supply, call: CallOptions, open: (enough: () => never) => Sink): Promise<void> {
  const state = { hasEnough: false };
  const sink = open(() => {
    state.hasEnough = true;
    throw new PkError('aborted', 'cancelled');
  });
  await tar(sink, call).catch((error: unknown) => {
    if (!state.hasEnough) throw error;
  });
}

/** The archive's file at `place`, counted from 1. */
const fileOf =
  (tar: Supply, place: number): Supply =>
  (sink, call) =>
    readPart(tar, call, (enough) => {
      const ready: Uint8Array[] = [];
      const state = { files: 0, isWhole: false };
      const reader = new TarReader(({ kind }) =>
        kind === 'file' && ++state.files === place
          ? { write: (piece) => ready.push(piece), end: () => (state.isWhole = true) }
          : undefined,
      );
      return {
        async write(piece) {
          reader.write(piece);
          for (const bytes of ready.splice(0)) await sink.write(bytes);
          if (state.isWhole) await sink.finish().then(enough);
        },
        finish: () => Promise.reject(new PkError('invalid', 'the archive ends before that file does')),
      };
    });

function row(path: string, size: number, file: Supply): HTMLElement {
  const name = safeName(path.split('/').pop() || 'file');
  const shown = path.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '_').slice(-300);
  const take = async (): Promise<void> => {
    await save({ name, size }, file);
    announce(`${name} is in your downloads`);
  };
  return element(
    'li',
    { className: 'row' },
    element(
      'span',
      { className: 'grow' },
      element('bdi', {}, shown),
      element('span', { className: 'facts' }, ` (${formatSize(size)})`),
    ),
    Object.assign(button('Save', take), { ariaLabel: `Save ${shown}` }),
  );
}

/** The files of `tar`, each with a button that reads the archive again as far as that file. */
export async function listingOf(tar: Supply, call: CallOptions): Promise<HTMLElement> {
  const rows: HTMLElement[] = [];
  let files = 0;
  const reader = new TarReader(({ kind, name }, size) => {
    if (kind === 'file' && ++files <= MAX_LISTED) rows.push(row(name, size, fileOf(tar, files)));
    return undefined;
  });
  await readPart(tar, call, (enough) => ({
    write: (piece) => Promise.resolve(reader.write(piece)),
    finish: () => Promise.resolve(reader.end()).then(enough),
  }));
  const note =
    files === 0
      ? 'It holds no file.'
      : files > MAX_LISTED && `And ${count(files - MAX_LISTED, 'more file')}, which the zip has too.`;
  return element(
    'ul',
    { className: 'listing', ariaLabel: 'Files' },
    ...rows,
    note && element('li', { className: 'hint' }, note),
  );
}
