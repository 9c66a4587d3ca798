// A clip that is a folder, or several files: as a zip, or file by file.
import { TarReader } from '../client/files/tar-reader.js';
import { count, formatSize } from '../protocol/units.js';
import { safeName } from './archive/names.js';
import { zipInto } from './archive/zip.js';
import { BlobBuilder, piecesOfBlob } from './blobs.js';
import { button, element, showProblem } from './dom.js';
import { download } from './download.js';

const MAX_LISTED = 500;

export async function saveAsZip(tar: Blob, name = 'files'): Promise<void> {
  const [zip, leftOut] = [new BlobBuilder(), [] as string[]];
  const sink = zipInto(zip, (path) => leftOut.push(path));
  for await (const piece of piecesOfBlob(tar)) await sink.write(piece);
  await sink.finish();
  download(zip.blob, { name: safeName(`${name.replace(/\.tar$/, '')}.zip`) });
  if (leftOut.length > 0)
    showProblem(
      new Error(
        `the zip lacks ${count(leftOut.length, 'link')}, such as ${leftOut[0]}. pk paste restores those too`,
      ),
    );
}

/** The files of `tar`, each with a button. */
export async function listingOf(tar: Blob): Promise<HTMLElement> {
  const rows: HTMLElement[] = [];
  let files = 0;
  const reader = new TarReader(({ kind, name }) => {
    if (kind !== 'file' || ++files > MAX_LISTED) return undefined;
    const parts: Blob[] = [];
    const end = (): void => {
      const content = new Blob(parts, { type: 'application/octet-stream' });
      const save = (): Promise<void> =>
        Promise.resolve(download(content, { name: safeName(name.split('/').pop() || 'file') }));
      const label = element(
        'span',
        { className: 'grow' },
        element('bdi', {}, name),
        ` (${formatSize(content.size)})`,
      );
      rows.push(
        element(
          'li',
          { className: 'row' },
          label,
          Object.assign(button('Save', save), { ariaLabel: `Save ${name}` }),
        ),
      );
    };
    return { write: (piece) => parts.push(new Blob([new Uint8Array(piece)])), end };
  });
  for await (const piece of piecesOfBlob(tar)) reader.write(piece);
  reader.end();
  const note =
    files === 0
      ? 'It holds no file.'
      : files > MAX_LISTED && `And ${files - MAX_LISTED} more, which the zip has too.`;
  return element('ul', { className: 'listing' }, ...rows, note && element('li', { className: 'hint' }, note));
}
