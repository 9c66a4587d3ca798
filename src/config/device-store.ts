// A device's own file, beside its configuration.
import fs from 'node:fs';
import path from 'node:path';
import type { DeviceStore } from '../../client/devices/device-file.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';

export const deviceFileOf = (configFile: string): string => `${configFile}.device`;

/** A configuration from a pipe, or from standard input, has nothing beside it. */
export const isPlainFile = (file: string): boolean =>
  !/^\/(?:dev\/(?!shm\/)|proc\/)/.test(file) &&
  Boolean(fs.statSync(file, { throwIfNoEntry: false })?.isFile());

function syncFolderOf(file: string): void {
  try {
    const fd = fs.openSync(path.dirname(file), 'r');
    fs.fsyncSync(fd);
    fs.closeSync(fd);
  } catch {
    // Windows, and some file systems, cannot.
  }
}

/** Of two processes that try at once, a link lets only one succeed. FAT has none. */
function linkOrRename(partial: string, file: string): void {
  try {
    fs.linkSync(partial, file);
  } catch {
    if (fs.existsSync(file)) throw new PkError('exists', `${file} already exists`);
    fs.renameSync(partial, file);
  }
}

function write(file: string, text: string, isNew: boolean, beside: string | undefined): void {
  const partial = `${file}.${process.pid}.new`;
  try {
    fs.rmSync(partial, { force: true });
    fs.writeFileSync(partial, text, { flag: 'wx', mode: 0o600, flush: true });
    // Run by root in a user's home, pk must not lock that user out.
    const owner =
      process.geteuid?.() === 0 &&
      [file, beside].map((each) => each && fs.statSync(each, { throwIfNoEntry: false })).find(Boolean);
    if (owner && owner.uid !== 0) fs.chownSync(partial, owner.uid, owner.gid);
    if (isNew) linkOrRename(partial, file);
    else fs.renameSync(partial, file);
    syncFolderOf(file);
  } finally {
    fs.rmSync(partial, { force: true });
  }
}

/** With `beside`, it is written only while that is a plain file. */
export function deviceStore(file: string, beside?: string): DeviceStore {
  const lacksPlace = (): boolean => beside !== undefined && !isPlainFile(beside);
  return {
    name: file,
    lacksPlace,
    read() {
      try {
        // Most machines have none, and an exception costs more than a look.
        return fs.statSync(file, { throwIfNoEntry: false }) && fs.readFileSync(file, 'utf8');
      } catch (error) {
        if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(systemCode(error) ?? '')) return undefined;
        // Several users may share a configuration, and only one of them is the device.
        if (systemCode(error) === 'EACCES' && fs.statSync(file).uid !== process.geteuid?.()) return undefined;
        throw failure('config', `cannot read ${file}`, error);
      }
    },
    write(text, isNew = false) {
      try {
        if (lacksPlace())
          throw new PkError('config', 'this configuration is no file, so there is no place for a device key');
        write(file, text, isNew, beside);
      } catch (error) {
        throw failure('config', `cannot write ${file}`, error);
      }
    },
    remove: () => fs.rmSync(file, { force: true }),
  };
}
