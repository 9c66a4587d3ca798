// -exclude and -gitignore, with the notes that say what they left out and what they did not.
import { isExcluded, sieveFor, type Excluding } from '../../client/files/exclude.js';
import type { Packing } from '../../client/files/walk.js';
import { PkError } from '../../protocol/errors.js';
import { count } from '../../protocol/units.js';
import type { Invocation } from '../invocation.js';

const counted = (number: number, noun: string): string[] => (number === 0 ? [] : [count(number, noun)]);

export function excludingOf({ flags, reporter }: Invocation): Pick<Packing, 'choose' | 'sieve' | 'onWalked'> {
  const left = { files: 0, folders: 0 };
  const unmatched = new Set(flags.exclude);
  const warn = (message: string): void => reporter.warn(message, true);
  const excluding: Excluding = {
    patterns: flags.exclude ?? [],
    gitignore: flags.gitignore ?? false,
    warn,
    unmatched,
    onLeftOut: (isFolder) => left[isFolder ? 'folders' : 'files']++,
  };
  return {
    sieve: sieveFor(excluding),
    choose(roots) {
      const excluded = roots.filter((root) => isExcluded(root, excluding));
      if (roots.length === 1) {
        for (const { source } of excluded)
          warn(`${source} matches -exclude, but is sent: it is the only path named`);
        return roots;
      }
      if (excluded.length === roots.length)
        throw new PkError('input', '-exclude leaves out every path that is named');
      for (const { source } of excluded) warn(`${source} is left out: it matches -exclude`);
      return roots.filter((root) => !excluded.includes(root));
    },
    onWalked() {
      for (const pattern of unmatched) warn(`-exclude ${pattern} matches nothing`);
      const parts = [...counted(left.files, 'file'), ...counted(left.folders, 'folder')];
      reporter.note(`Left out ${parts.join(' and ') || 'nothing'}.`);
    },
  };
}
