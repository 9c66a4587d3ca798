// Restores a tar into a folder. Nothing appears there until all of it has arrived.
import fs from 'node:fs';
import path from 'node:path';
import { PkError } from '../../protocol/errors.js';
import { cannotWrite, type Placing } from './place.js';
import { closeQuietly, type Saving } from './saving.js';
import { Staging } from './staging.js';
import { TarReader, type Body, type TarEntry } from './tar-reader.js';

function leaveOut(name: string, { durable, warn }: Placing): void {
  if (!durable) return warn(`${name} is a pipe or device, and is left out`);
  throw new PkError(
    'invalid',
    `${name} is a pipe or device, which would be lost with the clip, so nothing was restored`,
    {
      advice:
        "Give -o a file's name to keep the whole archive. `pk paste` restores the rest of a clip that is not read-once",
    },
  );
}

export function unpackInto(target: string, placing: Placing): Saving {
  const staging = new Staging(target, placing);
  let current = '';
  let open: number | undefined;

  function addFile(entry: TarEntry): Body {
    const { fd, finish } = staging.addFile(entry.name, entry);
    open = fd;
    return {
      write: (piece) => fs.writeFileSync(fd, piece),
      end() {
        finish();
        open = undefined;
        fs.closeSync(fd);
      },
    };
  }

  const reader = new TarReader((entry) => {
    const { kind, name } = entry;
    current = name;
    if (kind === 'file') return addFile(entry);
    if (kind === 'folder') staging.addFolder(name, entry);
    else if (kind === 'link') staging.addLink(name, entry.target, entry.modified);
    else if (kind === 'hard link') staging.addHardLink(name, entry.target);
    else leaveOut(name, placing);
    return undefined;
  });

  const paths: string[] = [];
  return {
    paths,
    // eslint-disable-next-line @typescript-eslint/require-await
    async write(piece) {
      placing.signal?.throwIfAborted();
      try {
        reader.write(piece);
      } catch (error) {
        throw cannotWrite(path.join(target, current), error);
      }
    },
    async finish() {
      reader.end();
      for (const top of await staging.publish()) paths.push(top);
    },
    close() {
      closeQuietly(open);
      open = undefined;
      staging.discard();
      return Promise.resolve();
    },
  };
}
