// -exclude and -gitignore, with the note that says what they left out.
import { sieveFor } from '../../client/node/files/exclude.js';
import type { Packing } from '../../client/node/files/walk.js';
import { count } from '../../protocol/units.js';
import type { Invocation } from '../invocation.js';

const counted = (number: number, noun: string): string[] => (number === 0 ? [] : [count(number, noun)]);

export function excludingOf({ flags, reporter }: Invocation): Pick<Packing, 'sieve' | 'onWalked'> {
  const left = { files: 0, folders: 0 };
  return {
    sieve: sieveFor({
      patterns: flags.exclude ?? [],
      gitignore: flags.gitignore ?? false,
      warn: (message) => reporter.warn(message, true),
      onLeftOut: (isFolder) => left[isFolder ? 'folders' : 'files']++,
    }),
    onWalked() {
      const parts = [...counted(left.files, 'file'), ...counted(left.folders, 'folder')];
      reporter.note(`Left out ${parts.join(' and ') || 'nothing'}.`);
    },
  };
}
