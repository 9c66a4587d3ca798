// Restores a tar into a folder. Nothing appears there until all of it has arrived.
import fs from 'node:fs';
import tar from 'tar-stream';
import { describe, PkError, systemCode } from '../../../protocol/errors.js';
import type { Saving } from './destination.js';
import { Staging, type Placing } from './staging.js';

/** As it really is: the library's types leave out that these can be null. */
type Header = Omit<tar.Header, 'type' | 'linkname'> & { type: string | null; linkname: string | null };

const unreadable = (cause: unknown): PkError =>
  new PkError('invalid', `cannot restore this archive: ${describe(cause)}. Try \`pk paste | tar x\``, {
    cause,
  });

export function unpackInto(target: string, placing: Placing): Saving {
  const staging = new Staging(target, placing);
  const extract = tar.extract();
  let open: number | undefined;
  const close = (): void => {
    if (open !== undefined) fs.closeSync(open);
    open = undefined;
  };

  const ended = new Promise<void>((resolve, reject) => {
    extract.on('finish', resolve);
    extract.on('error', (error) => reject(systemCode(error) ? error : unreadable(error)));
  });
  ended.catch(() => undefined);
  let wake = (): void => undefined;
  extract.on('drain', () => wake()).on('close', () => wake());

  function begin({ name, type, mode, mtime, linkname, pax }: Header): (() => void) | undefined {
    // The library would give a sparse file's map for its content.
    if (Object.keys(pax ?? {}).some((key) => key.startsWith('GNU.sparse.')))
      throw new Error('it holds a sparse file');
    if (`${name}${linkname}`.includes('\ufffd'))
      placing.warn(`a name may not be UTF-8, and is saved as ${name}`);
    const exact = (pax as { mtime?: string } | null)?.mtime;
    const attributes = { mode, modified: exact ? Number(exact) * 1000 : Number(mtime) };
    if (type === 'directory') staging.addFolder(name, attributes);
    else if (type === 'symlink') staging.addLink(name, linkname ?? '', attributes.modified);
    else if (type === 'link') staging.addHardLink(name, linkname ?? '');
    else if (type === 'file' || type === 'contiguous-file') open = staging.addFile(name);
    else if (type) placing.warn(`${name} is a pipe or device, and is left out`);
    else throw new Error(`${name} is an entry of an unknown kind`);
    const fd = open;
    return fd === undefined ? undefined : () => staging.finishFile(fd, attributes);
  }

  const guarded =
    <Value>(step: (value: Value) => void) =>
    (value: Value): void => {
      try {
        if (!extract.destroying) step(value);
      } catch (error) {
        extract.destroy(error as Error);
      }
    };
  extract.on('entry', (header, body, next) => {
    guarded(() => {
      const finish = begin(header);
      // The library never ends the body of a folder that declares a size.
      if (header.type === 'directory') return next();
      body.on(
        'data',
        guarded((piece) => open !== undefined && fs.writeFileSync(open, piece as Uint8Array)),
      );
      body.on('end', () =>
        guarded(() => {
          finish?.();
          close();
          next();
        })(undefined),
      );
    })(undefined);
  });

  const paths: string[] = [];
  return {
    paths,
    async write(piece) {
      // The library keeps what it is given, so it gets a copy.
      const isFull = !extract.destroying && !extract.write(Buffer.from(piece));
      if (isFull) await new Promise<void>((resolve) => (wake = resolve));
      if (extract.destroying) await ended;
    },
    async finish() {
      extract.end(undefined);
      await ended;
      paths.push(...(await staging.publish()));
    },
    close() {
      extract.destroy();
      close();
      staging.discard();
      return Promise.resolve();
    },
  };
}
