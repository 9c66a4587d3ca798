// A device's own file, beside its configuration.
import fs from 'node:fs';
import type { DeviceStore } from '../../client/devices/device-file.js';
import { replaceFile, setAside, withLock } from '../../io/replace.js';
import { failure, PkError, systemCode } from '../../protocol/errors.js';

export const deviceFileOf = (configFile: string): string => `${configFile}.device`;

/** A configuration from a pipe, or from standard input, has nothing beside it. */
export const isPlainFile = (file: string): boolean =>
  !/^\/(?:dev\/(?!shm\/)|proc\/)/.test(file) &&
  Boolean(fs.statSync(file, { throwIfNoEntry: false })?.isFile());

/** Several users may share a configuration, and only one of them is the device. */
const isAnotherUsers = (file: string): boolean =>
  ![0, undefined, fs.lstatSync(file).uid].includes(process.geteuid?.());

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
        if (systemCode(error) === 'EACCES' && isAnotherUsers(file)) return undefined;
        throw failure('config', `cannot read ${file}`, error);
      }
    },
    write(text) {
      try {
        if (lacksPlace())
          throw new PkError('config', 'this configuration is no file, so there is no place for a device key');
        const owner = [file, beside]
          .map((each) => each && fs.statSync(each, { throwIfNoEntry: false }))
          .find(Boolean);
        replaceFile(file, text, { owner: owner || undefined });
      } catch (error) {
        throw failure('config', `cannot write ${file}`, error);
      }
    },
    setAside() {
      try {
        if (!fs.lstatSync(file, { throwIfNoEntry: false })) return undefined;
        if (isAnotherUsers(file))
          throw new PkError('config', `${file} is another user's`, {
            advice: 'Name a file of your own with -config',
          });
        return setAside(file);
      } catch (error) {
        throw failure('config', `cannot set ${file} aside`, error);
      }
    },
    exclusively: (change) => withLock(file, change),
  };
}
